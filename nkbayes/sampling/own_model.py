"""The emulator's route inside a user's own `pm.Model`."""

import threading
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import clone_replace, vectorize_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import applys_between
from scipy.optimize import least_squares
from scipy.special import ndtri

from nkbayes.bayes.op import ObjectiveOp
from nkbayes.equations.definition import number_within
from nkbayes.numerics.distributions import LOG_ROOT_2PI
from nkbayes.objective.objective import evaluator_of
from nkbayes.runs.tasks import Arrays, InProcess, PickledOnce, Runner, workers
from nkbayes.sampling.findings import FAILED_CHECKS, population_problems
from nkbayes.sampling.learning import learn
from nkbayes.sampling.populations import Course, Populations
from nkbayes.support.errors import InputError, whole_number
from nkbayes.support.progress import Progress

PRIOR_DRAWS, NUDGE = 1000, 1e-5
# NumPy on a whole batch at a time is fast enough beside a solve, and needs no compiler.
_NUMPY = Mode(linker="py", optimizer="fast_compile")
_ONE_AT_A_TIME = threading.Lock()  # a PyTensor function works in its own storage, and threads share a frame


def _bent(shape: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Jones and Pewsey's sinh-arcsinh curve, and the log of its slope."""
    centre, log_scale, skew, log_tails = shape
    inner = np.exp(log_tails) * np.arcsinh(scores) + skew
    log_slope = log_scale + log_tails + np.logaddexp(inner, -inner) - np.log(2) - np.log1p(scores**2) / 2
    return centre + np.exp(log_scale) * np.sinh(inner), log_slope


def _shape_of(draws: np.ndarray) -> np.ndarray:
    """Of the curve that takes a standard normal to about these draws."""
    levels = np.linspace(0.01, 0.99, 50)
    quantiles = np.quantile(draws[np.isfinite(draws)], levels)
    centre, scale = np.median(quantiles), (quantiles[41] - quantiles[8]) / 2
    wanted = np.arcsinh((quantiles - centre) / scale)
    shape = least_squares(lambda shape: np.arcsinh(_bent(shape, ndtri(levels))[0]) - wanted, np.zeros(4)).x
    return np.array([centre + scale * shape[0], np.log(scale) + shape[1], *shape[2:]])


def _prior_values(model: pm.Model, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws of each value variable."""
    forward = [
        rv if (transform := model.rvs_to_transforms[rv]) is None else transform.forward(rv, *rv.owner.inputs)
        for rv in model.free_RVs
    ]
    try:
        with np.errstate(all="ignore"):
            return pm.draw(forward, PRIOR_DRAWS, random_seed=rng, mode=_NUMPY)
    except NotImplementedError as error:
        raise InputError(f"The population starts from the prior, so every prior must be proper: {error}") from None


class ModelFrame(PickledOnce):
    """A `Frame` of a PyMC model. Each value has a curve of its own, so that its prior is about standard normal."""

    def __init__(self, model: pm.Model, rng: np.random.Generator) -> None:
        if model.discrete_value_vars:
            names = ", ".join(variable.name for variable in model.discrete_value_vars)
            raise InputError(f"nk.EmulatorKernel moves continuous variables only, and not {names}.")
        factors = [factor.sum() for factor in model.logp(sum=False)]  # apart, since NumPy adds at most 32 at once
        nodes = [node for node in applys_between([], factors) if isinstance(node.op, ObjectiveOp)]
        if not nodes or not all(equal_computations(node.outputs, nodes[0].outputs) for node in nodes):
            raise InputError("nk.EmulatorKernel needs a model whose density calls one nk.ObjectiveOp, at one point.")
        self.evaluator = evaluator_of(nodes[0].op.objective)

        draws, self.names = _prior_values(model, rng), list[str]()
        values, log_likelihood, log_moment_prior = pt.dmatrix(), pt.dmatrix(), pt.dvector()
        batched = {}
        for rv, each in zip(model.free_RVs, draws, strict=True):
            first, shape = len(self.names), each.shape[1:]
            self.names += [rv.name + (f"{list(index)}" if index else "") for index in np.ndindex(shape)]
            columns = values[:, first : len(self.names)].reshape((-1, *shape))
            batched[model.rvs_to_values[rv]] = pt.specify_shape(columns, (None, *shape))
        self._shapes = np.array([_shape_of(row) for each in draws for row in each.reshape(PRIOR_DRAWS, -1).T]).T

        def compiled(inputs: list[Any], output: Any, given: dict[Any, Any]) -> Any:
            return pytensor.function(inputs, vectorize_graph(output, given), mode=_NUMPY, on_unused_input="ignore")

        # With the solution as an input, the Op is out of the graph.
        terms = [output.type() for output in nodes[0].outputs]
        cut = {old: new for node in nodes for old, new in zip(node.outputs, terms, strict=True)}
        factors = pm.pytensorf.rewrite_pregrad(clone_replace(factors, cut))
        self._parameters = compiled([values], nodes[0].inputs[0], batched)
        batched |= {terms[0]: log_likelihood, terms[1]: log_moment_prior}
        self._factors = compiled([values, log_likelihood, log_moment_prior], factors, batched)
        self.start = np.zeros(len(self.names))
        self.weights = self._usual_weights(rng.standard_normal((50, len(self.names))))

    def _usual_weights(self, scores: np.ndarray) -> tuple[float, float]:
        ones, one = np.ones((len(scores), self.evaluator.periods)), np.ones(len(scores))
        base = self.log_ratio(scores, -ones, -one)
        if not (usable := np.isfinite(base)).any():
            raise InputError("The model's density is zero or undefined at draws from its prior.")
        likelihood = np.median(self.log_ratio(scores, 0 * ones, -one)[usable] - base[usable]) / ones.shape[1]
        moments = np.median(self.log_ratio(scores, -ones, 0 * one)[usable] - base[usable])
        return max(float(likelihood), 0.0), max(float(moments), 0.0)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return _bent(self._shapes, scores)[0]

    def parameters(self, scores: np.ndarray) -> np.ndarray:
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            return self._parameters(self.values(scores))

    def log_ratio(self, scores: np.ndarray, log_likelihood: np.ndarray, log_moment_prior: np.ndarray) -> np.ndarray:
        values, log_slopes = _bent(self._shapes, scores)
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            log_density = sum(self._factors(values, log_likelihood, log_moment_prior))
        return log_density + (log_slopes + scores**2 / 2 + LOG_ROOT_2PI).sum(axis=1)

    def slopes(self, scores: np.ndarray, solved: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """By differences, since they only teach the emulator."""
        count, n = scores.shape
        nudged = (scores[:, None] + NUDGE * np.eye(n + 1, n)).reshape(-1, n)
        terms = (np.repeat(solved[name], n + 1, axis=0) for name in ("log_likelihood", "log_moment_prior"))
        both = np.column_stack([self.parameters(nudged), self.log_ratio(nudged, *terms)]).reshape(count, n + 1, -1)
        slopes = (both[:, :-1] - both[:, -1:]).transpose(0, 2, 1) / NUDGE
        return slopes[:, :-1], slopes[:, -1]


class EmulatorKernel(Populations):
    """The route of `nk.sample`, as a kernel for `pm.sample_smc` on any model around one `nk.ObjectiveOp`.

    ```python
    posterior = pm.sample_smc(1024, kernel=nk.EmulatorKernel, chains=4, cores=2, random_seed=1)
    ```

    Priors must be proper, and variables continuous. `pm.sample_smc` passes on these options:

    Args:
        tune: how much to train the emulator, and how many walkers each chain has, as in `nk.sample`.
        target_accept: higher gives shorter steps on the emulator.
        executor: where to solve the model while training, by default on every CPU. With `cores=1` it also takes
            the walkers' solves, which otherwise stay in PyMC's process for each chain.
        progress: whether to show the training's progress on standard error.
    """

    stats_dtypes_shapes = Populations.stats_dtypes_shapes | {FAILED_CHECKS: (float, [])}

    def __init__(
        self,
        draws: int,
        *,
        tune: int = 40,
        target_accept: float = 0.8,
        executor: Executor | None = None,
        progress: bool = True,
        **options: Any,
    ) -> None:
        tune = whole_number("tune", tune, 0)
        target_accept = number_within("target_accept", target_accept, "(0, 1)")
        rng = np.random.default_rng(options.get("random_seed"))
        frame = ModelFrame(pm.modelcontext(options.get("model")), rng)
        frame.evaluator.compile(frame.evaluator.parameters[frame.evaluator.free])
        with Progress(progress) as display, workers(executor, None, 64) as pool:
            runner = Runner(pool, advance=display.advance)
            emulator, self._lessons, is_good, self._doubts = learn(
                frame, tune, int(rng.integers(2**32)), runner, display
            )
        course, runner = Course(frame, emulator, is_good, tune, target_accept), Runner(executor or InProcess())
        super().__init__(draws, course=course, runner=runner, finished=[], **options)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"runner": Runner(InProcess())}  # an executor cannot follow it to PyMC's processes

    def initialize(self, start: Any, rng: np.random.Generator) -> None:
        if start is not None:
            raise InputError("nk.EmulatorKernel finds its own starting points, so it takes no `start`.")
        super().initialize(start, rng)

    def mutate(self) -> None:
        super().mutate()
        self._problems = []
        if self.finished:
            names, emulator = self.course.frame.names, self.course.emulator
            self._problems = population_problems(names, emulator, self._lessons, self.finished.pop()) + self._doubts
        for problem in self._problems:
            warnings.warn(f"Do not rely on this posterior. {problem}", stacklevel=2)

    def sample_stats(self) -> dict[str, float]:
        """Only numbers come back from PyMC's processes, so a saved run has the count of those warnings."""
        return super().sample_stats() | {FAILED_CHECKS: len(self._problems)}
