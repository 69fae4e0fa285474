"""The built-in models."""

from nkbayes.models._andreasen2024 import andreasen2024

__all__ = ["andreasen2024"]
