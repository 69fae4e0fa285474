import json
from pathlib import Path

import matplotlib
import pytest
import small_models

import nkbayes as nk

matplotlib.use("Agg")
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Third parties' data and reference numbers, which are kept beside the checkout and not in it."""
    if not SHARED.is_dir():
        pytest.skip("needs the ../shared folder of reference files")
    return SHARED


@pytest.fixture(scope="session")
def reference(shared):
    return json.loads((shared / "reference" / "andreasen-2024.json").read_text())


@pytest.fixture(scope="session")
def paper_data(shared):
    return nk.read_data(shared / "data" / "us-1961q2-2019q3.csv")


@pytest.fixture(scope="session")
def us():
    return nk.load_us()


@pytest.fixture(scope="session")
def baseline():
    return nk.models.andreasen2024()


@pytest.fixture(scope="session")
def baseline_objective(baseline, us):
    return nk.Objective(baseline, us)


@pytest.fixture(scope="session")
def small_objective():
    """A linear model with three parameters, on 40 simulated quarters, with the likelihood at full weight."""
    model = small_models.autoregression
    data = model.solve().simulate(40, seed=1, measurement_errors=True)
    return nk.Objective(model, data, moments="none", likelihood_weight=1, presample=0)
