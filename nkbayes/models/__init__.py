"""The built-in models."""

from nkbayes.models._andreasen2021 import andreasen2021
from nkbayes.models._andreasen2024 import andreasen2024
from nkbayes.models._andreasen2024_third_order import andreasen2024_third_order

__all__ = ["andreasen2021", "andreasen2024", "andreasen2024_third_order"]
