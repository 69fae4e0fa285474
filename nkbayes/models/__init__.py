"""The built-in models: a short file for each paper, written on the public interface alone."""

from nkbayes.models.afvrr_2016 import afvrr2016
from nkbayes.models.amisano_tristani_2019 import amisano_tristani2019
from nkbayes.models.andreasen_2021 import andreasen2021
from nkbayes.models.andreasen_2024 import andreasen2024, andreasen2024_third_order
from nkbayes.models.kliem_meyer_gohde_2019 import kliem_meyer_gohde2019

__all__ = [
    "afvrr2016",
    "amisano_tristani2019",
    "andreasen2021",
    "andreasen2024",
    "andreasen2024_third_order",
    "kliem_meyer_gohde2019",
]
