"""The model of Andreasen (2024), as that paper estimates it with a third-order perturbation."""

from nkbayes import Model
from nkbayes.models._andreasen2024 import _equations

# The fifth column of the paper's Table 1.
ESTIMATES = {
    "alpha": -14.25, "beta": 0.948, "b": 0.625, "varphi": 0.169, "chi": 15.633, "calvo": 0.396,
    "kappa_w": 0.945, "eta": 9.774, "phi_pi": 10.0, "phi_dc": 2.94, "rho_mu": 0.218, "rho_d": 0.998,
    "rho_n": 0.98, "rho_pi": 0.987, "rho_a": 0.996, "pi_ss": 1.024, "sigma_mu": 0.00609, "sigma_d": 0.053,
    "sigma_n": 0.108, "sigma_pi": 0.00086, "sigma_a": 0.00148,
}  # fmt: skip


def andreasen2024_third_order() -> Model:
    """The equations and priors of `andreasen2024`, with the third-order solver and the estimates under it."""
    model = Model(
        lambda m: _equations(m, standard_epstein_zin=False),
        name="andreasen2024_third_order",
        priors="andreasen2024",
        solver="perturbation3",
    )
    return model.with_parameters(ESTIMATES)
