"""Which minimum is the solution: the one reached by scaling all shocks up from zero.

On the way a minimum can merge with a saddle and vanish, which is a fold. The path then drops to the next
minimum downhill and goes on from there, so the solution jumps as the parameters cross a fold.

Every solve goes the whole way. A start from nearby parameters would be faster, but where minima coexist it can stay
with one that is no longer the solution, and nothing about that minimum itself tells so.
"""

from typing import Any, NamedTuple

import numpy as np

from nkbayes.numerics.autodiff import Array, Tracked, arrays_of, result_of, watched
from nkbayes.numerics.lapack import AS_IS, product
from nkbayes.numerics.polynomials import Basis, Tree, fill_monomials
from nkbayes.numerics.record import run
from nkbayes.numerics.simd import aligned_zeros
from nkbayes.numerics.stages import Call, invoke, stage
from nkbayes.solvers.projection.collocation import Collocation
from nkbayes.solvers.projection.descent import descend
from nkbayes.solvers.projection.newton import Aim, Newton, minimise, newton_for, set_scale, solve_with_hessian
from nkbayes.support.errors import Reason, SolutionError

TOLERANCE = 1e-5  # on the last Newton step, which is then taken, so the error is of the order of its square
FINE_TOLERANCE = 1e-8  # since gradients are only right to the tolerance itself
ON_THE_WAY = 1e-3
# A longer first stride saves an eighth of the time, but changes which points past several folds have a solution.
FIRST_STRIDE, SHORTEST_STRIDE, MOST_STRIDES = 0.4, 0.01, 100
OVER_A_FOLD, MOST_FOLDS = 0.02, 4


class _Start(NamedTuple):
    """The problem at full risk, and its second-order perturbation."""

    setting: np.ndarray
    centre: np.ndarray
    offsets: np.ndarray  # (states, points): of the grid from its centre
    policy: np.ndarray
    tree: Tree
    regression: np.ndarray
    spreads: int  # how many entries of the setting scale with the risk, the risk itself among them
    points: np.ndarray
    monomials: np.ndarray
    values: np.ndarray


@stage
def _start_at(start: _Start, setting: np.ndarray, loadings: np.ndarray) -> int:
    """At the risk that ends `setting`, the grid's centre scales by risk² and its width by risk."""
    risk, states, first = setting[-1], len(start.centre), len(setting) - start.spreads
    for i in range(len(setting)):
        setting[i] = start.setting[i] * (risk if i >= first else risk * risk if i >= first - states else 1.0)
    for i in range(start.points.shape[1]):
        for v in range(states):
            start.points[v, i] = risk * (risk * start.centre[v] + start.offsets[v, i])
        start.points[states, i] = risk
    fill_monomials(start.tree, start.points, start.monomials)
    product(start.values, start.policy, start.monomials, AS_IS, AS_IS, 0.0)
    product(loadings, start.values, start.regression, AS_IS, AS_IS, 0.0)
    return 0


class _Path(NamedTuple):
    setting: np.ndarray
    unknowns: np.ndarray
    perturbed: np.ndarray  # the unknowns of the perturbation, which has no residuals
    errors: np.ndarray  # of it at the last two strides, over the risk cubed
    due: np.ndarray  # the step at a confirmed minimum
    outcome: np.ndarray  # the risk reached, the folds met, and the sum of squares
    aim: Aim
    start_at: Call
    minimise: Call
    descend: Call


@stage
def _follow_risk(loadings: np.ndarray, path: _Path, hope: float) -> int:
    """Each stride starts from the perturbation, plus an extrapolation of its error so far."""
    unknowns, perturbed, older, newer = path.unknowns, path.perturbed, path.errors[0], path.errors[1]
    before, reached, known, stride, growth, folds = 0.0, 0.0, 0, FIRST_STRIDE, 1.0, 0
    for _ in range(MOST_STRIDES):
        at_fold = stride < SHORTEST_STRIDE
        if at_fold:
            folds, stride, known = folds + 1, OVER_A_FOLD, min(known, 1)
        risk = path.setting[-1] = min(reached + stride, 1.0)
        invoke(path.start_at)
        onward = (risk - reached) / (reached - before) if known > 1 else 0.0
        for i in range(len(unknowns)):
            error = newer[i] + onward * (newer[i] - older[i]) if known > 1 else newer[i] if known else 0.0
            unknowns[i] = perturbed[i] + risk * risk * risk * error
        path.aim.tolerance[0] = TOLERANCE if risk == 1.0 else ON_THE_WAY
        path.aim.hope[0] = hope if risk == 1.0 else 0.0
        status = invoke(path.descend if at_fold else path.minimise)
        if status < 0:
            return status
        if status:
            stride, growth = (risk - reached) / 2, 1.0
            if at_fold or (stride < SHORTEST_STRIDE and folds == MOST_FOLDS):
                break
        elif risk == 1.0:
            path.outcome[1], path.outcome[2] = folds, 0.0
            for i in range(len(unknowns)):
                if i < len(loadings):
                    loadings[i] = unknowns[i] + path.due[i]
                else:
                    path.outcome[2] += (unknowns[i] + path.due[i]) ** 2
            return 0
        else:
            before, reached, known, older, newer = reached, risk, 1 if at_fold else known + 1, newer, older
            for i in range(len(unknowns)):
                newer[i] = (unknowns[i] - perturbed[i]) / (risk * risk * risk)
            stride, growth = stride * growth, 1.5
    path.outcome[0] = reached
    return 1


@stage
def _seed_conditions(loadings_bar: np.ndarray, newton: Newton, conditions_bar: np.ndarray) -> int:
    """The adjoint of the last Newton step, which is that of the implicit function."""
    step, equations, width = newton.steps[1], len(newton.scale), conditions_bar.shape[1]
    for i in range(len(step)):
        step[i] = loadings_bar[i] if i < len(loadings_bar) else 0.0
    solve_with_hessian(newton.hessian, newton.jacobian, step)
    for row in range(len(conditions_bar)):
        for i in range(width):
            conditions_bar[row, i] = step[len(loadings_bar) + row * width + i if row < equations else row - equations]
    return 0


def _failure(status: int, loadings: np.ndarray, path: _Path, *_: Any) -> SolutionError:
    return SolutionError(
        Reason.NO_CONVERGENCE,
        f"the projection's minimum vanishes in a fold when the shocks reach {path.outcome[0]:.0%} of their size, "
        "and no other lies near",
    )


def follow_risk(
    problem: Collocation, setting: Array, centre: Array, offsets: Array, basis: Basis, policy: Array, fine: bool
) -> tuple[Array, Array]:
    """The loadings, and the outcome of the way there. The perturbation is `policy`, on `basis`."""
    newton, shared, points = newton_for(problem, len(setting))
    (equations, _), width = problem.shape, points.shape[1]
    loadings, unknowns = len(newton.hessian), len(newton.unknowns)
    start = _Start(
        arrays_of(setting)[0], arrays_of(centre)[0], arrays_of(offsets)[0], arrays_of(policy)[0],
        basis.tree, problem.regression, len(problem.spread_entries[0]) + 1,
        *(np.zeros((rows, width)) for rows in (len(centre) + 1, len(basis), equations)),
    )  # fmt: skip
    aim, perturbed = Aim(np.zeros(1), np.zeros(1)), np.zeros(unknowns)
    rescale = set_scale.bound(newton.unknowns, newton.scale)
    to_minimum = minimise.bound(newton, rescale, aim)
    path = _Path(
        newton.setting, newton.unknowns, perturbed, np.zeros((2, unknowns)), newton.steps[0], np.zeros(3), aim,
        _start_at.bound(start, newton.setting, perturbed[:loadings].reshape(problem.shape)),
        to_minimum, descend.bound(newton, rescale, to_minimum),
    )  # fmt: skip
    hope = FINE_TOLERANCE if fine else TOLERANCE
    if type(setting) is not Tracked:
        run(_follow_risk.bound(result := np.zeros(loadings), path, hope), _failure)
        return result, path.outcome
    tracked = result_of([setting], (loadings,))
    (result, result_bar), record = tracked.in_place(), tracked.block.record
    record.add(_follow_risk.bound(result, path, hope), _failure)

    def adjoint() -> list[Call]:
        seeds, count = aligned_zeros(*newton.conditions.shape), problem.grid.shape[1]
        carry_on = problem.conditions.bound_adjoint(shared, points, seeds, arrays_of(setting)[1], count)
        return [_seed_conditions.bound(result_bar, newton, seeds), *carry_on]

    record.add_adjoint(tracked.block, adjoint)
    return tracked, watched(record, path.outcome)
