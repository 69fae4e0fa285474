"""The `Model` of a file that has been read, with its priors and its solver."""

from pathlib import Path

from nkbayes.core.model import Model
from nkbayes.dynare.modfile import ModFile
from nkbayes.dynare.translation import write


def _order(file: ModFile) -> int:
    """The order that the file states, for estimation first. Failing that, Dynare's default."""
    commands = sorted(file.commands, key=lambda command: command.keyword != "estimation")
    stated = next((int(c.options["order"]) for c in commands if c.options.get("order", "").isdecimal()), None)
    if stated and stated > 3:
        file.source.notices.append(f"{file.source.path}: order {stated} is not available, so 3 is used.")
    if file.is_linear:
        return 1
    return min(stated, 3) if stated else 1 if file.estimation.estimated else 2


def model_of(file: ModFile) -> Model:
    priors = {key: entry.prior for key, entry in file.estimation.estimated.items() if entry.prior}
    name = Path(file.source.path).stem
    return Model(lambda m: write(file, m), name=name, priors=priors, solver=f"perturbation{_order(file)}")
