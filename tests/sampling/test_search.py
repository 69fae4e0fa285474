"""The search for peaks goes on while its climbs disagree, and says so if they never agree."""

import numpy as np
import pytest
from ridge_posterior import peaks_objective

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors
from nkbayes.runs.tasks import InProcess, Runner
from nkbayes.sampling.findings import problems_of, verdict
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.search import climbs, counted, doubts
from nkbayes.support.progress import Progress


def _ripples(m):
    """The mean is right only at a = 2.4. On the way there, it has a false peak in each turn of the sine."""
    a = m.parameter("a", 0.0)
    mean = (a - 2.4) ** 2 / 4 + 1 - np.cos(14 * (a - 2.4))
    m.equation("x", m.variable("x", steady=mean), mean + m.shock("e", sd=0.01))
    m.observe("x")


ripples = nk.Model(_ripples, solver="perturbation1", priors={"a": {"distribution": "normal", "mean": 0, "sd": 1}})


def rippled_objective():
    data = ripples.solve({"a": 2.4}).simulate(40, seed=0) - 1.0
    return nk.Objective(ripples, data, moments="none", likelihood_weight=1)


def search(objective, starts):
    return climbs(PriorFrame(with_priors(objective)), list(starts), 1, Runner(InProcess()), Progress(False))


def test_climbs_that_agree_end_the_search():
    peaks = search(peaks_objective("likelihood")[0], np.array([[1.0, 0], [-1.5, 0], [0.5, 1], [-2, -1]]))
    assert len(peaks) == 4 and counted(peaks).all() and not doubts(peaks)


def test_climbs_that_disagree_go_on_from_wider_starts_and_are_doubted():
    peaks = search(rippled_objective(), np.linspace(-1, 0.7, 8)[:, None])
    heights = [peak["log_density"] for peak in peaks]
    assert len(peaks) == 32 and max(heights[8:]) > max(heights[:8]) + 100 and doubts(peaks)


@pytest.mark.slow
def test_a_peak_that_few_climbs_reach_fails_the_verdict_without_asking_for_more_draws():
    posterior = nk.sample(rippled_objective(), seed=11, draws=512, cores=1, progress=False, method="emulator")
    assert any("climbs reached" in problem for problem in problems_of(posterior))
    assert "may have missed" in verdict(posterior) and "extend the run" not in verdict(posterior)
    short = compat.from_groups({"posterior": compat.groups_of(posterior)["posterior"].isel(draw=slice(20))})
    assert "NOT converged" in verdict(short) and "extend the run" not in verdict(short)
