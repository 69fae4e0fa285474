"""The built-in models, as `--model` names them."""

from collections.abc import Callable
from functools import partial

from nkbayes import Model, models
from nkbayes.models.afvrr_2016 import VARIANTS

BY_NAME: dict[str, Callable[[], Model]] = {
    **{name.replace("_", "-"): getattr(models, name) for name in models.__all__},
    "andreasen2024-standard-ez": partial(models.andreasen2024, standard_epstein_zin=True),
    **{f"afvrr2016-{variant}": partial(models.afvrr2016, variant) for variant in VARIANTS[1:]},
}
