"""The baseline's Op in a user's PyMC model, with a prior changed and a hyperprior: own_model.py FOLDER SEED"""

import json
import sys
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pymc as pm
import pytensor

import nkbayes as nk
from nkbayes.bayes import compat

DRAWS = 1024


def own_model(objective: nk.Objective) -> pm.Model:
    """`chi` is lognormal, and the four persistent shocks share a mean persistence. The rest is as by default."""
    with pm.Model() as model:
        persistence = pm.Beta("persistence", mu=0.98, sigma=0.005)
        pm.LogNormal("chi", 1.55, 0.3)
        for name in ("rho_d", "rho_n", "rho_pi", "rho_a"):
            pm.Beta(name, mu=persistence, nu=195)
        pm.TruncatedNormal("alpha", -12, 4, upper=0)
        pm.Truncated("beta", pm.Beta.dist(mu=0.992, sigma=0.004), upper=0.999)
        betas = {"b": (0.65, 0.1), "calvo": (0.5, 0.1), "kappa_w": (0.85, 0.07), "rho_mu": (0.5, 0.15)}
        for name, (mean, sd) in betas.items():
            pm.Beta(name, mu=mean, sigma=sd)
        gammas = {"varphi": (0.12, 0.04, 1), "eta": (8, 2, 10), "phi_pi": (3.5, 1, 10), "phi_dc": (1, 0.5, 10)}
        for name, (mean, sd, upper) in gammas.items():
            pm.Truncated(name, pm.Gamma.dist(mu=mean, sigma=sd), upper=upper)
        pm.Normal("pi_ss", 1.02, 0.005)
        for shock, median in {"mu": 0.003, "d": 0.1, "n": 0.05, "pi": 0.0005, "a": 0.003}.items():
            pm.LogNormal(f"sigma_{shock}", pm.math.log(median), 0.5)
        log_likelihood, log_moment_prior = nk.ObjectiveOp(objective)(
            [model[name] for name in objective.parameter_names]
        )
        pm.Potential("objective", log_likelihood.mean() + log_moment_prior)
    return model


def main(folder: Path, seed: int) -> None:
    """Compiling is all the time that this process spends in `pytensor.function`."""
    compiling, function = [], pytensor.function

    def timed(*arguments: Any, **options: Any) -> Any:
        began = time.monotonic()
        try:
            return function(*arguments, **options)
        finally:
            compiling.append(time.monotonic() - began)

    with patch.object(pytensor, "function", timed), own_model(nk.Objective(nk.models.andreasen2024(), nk.load_us())):
        posterior = pm.sample_smc(DRAWS, kernel=nk.EmulatorKernel, chains=4, cores=2, random_seed=seed)
    folder.mkdir(parents=True, exist_ok=True)
    compat.summary(posterior).to_csv(folder / "summary.csv")
    (folder / "compiling.json").write_text(json.dumps(sum(compiling)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
