"""The built-in models."""

from collections.abc import Callable
from functools import partial

from nkbayes.dsge import Model
from nkbayes.models._afvrr2016 import VARIANTS, afvrr2016
from nkbayes.models._amisano_tristani2019 import amisano_tristani2019
from nkbayes.models._andreasen2021 import andreasen2021
from nkbayes.models._andreasen2024 import andreasen2024
from nkbayes.models._andreasen2024_third_order import andreasen2024_third_order
from nkbayes.models._kliem_meyer_gohde2019 import kliem_meyer_gohde2019

__all__ = [
    "afvrr2016",
    "amisano_tristani2019",
    "andreasen2021",
    "andreasen2024",
    "andreasen2024_third_order",
    "kliem_meyer_gohde2019",
]

# As --model names them
_BY_NAME: dict[str, Callable[[], Model]] = {
    **{name.replace("_", "-"): globals()[name] for name in __all__},
    "andreasen2024-standard-ez": partial(andreasen2024, standard_epstein_zin=True),
    **{f"afvrr2016-{variant}": partial(afvrr2016, variant) for variant in VARIANTS[1:]},
}
