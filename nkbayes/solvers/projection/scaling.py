"""The scale of a model's residuals. An exact solution would not care, but a least-squares one does."""

import casadi as ca

from nkbayes.equations.system import System
from nkbayes.numerics.formulas import column
from nkbayes.solvers.projection.recipe import Projection
from nkbayes.support.errors import unknown


def sides(residual: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The left and the right side of an equation. One that is not a difference has 0 on its right."""
    return (residual.dep(0), residual.dep(1)) if residual.is_op(ca.OP_SUB) else (residual, ca.SX(0))


def in_logs(residual: ca.SX) -> ca.SX:
    """log(left / right) if a side is an exponential or a power, so that both are positive. Otherwise as written."""
    both = sides(residual)
    if not residual.is_op(ca.OP_SUB) or not any(side.is_op(ca.OP_EXP) for side in both):
        return residual
    left, right = (side.dep(0) if side.is_op(ca.OP_EXP) else ca.log(side) for side in both)
    return left - right


def scaled_residuals(system: System, recipe: Projection) -> ca.SX:
    """Those whose squares the recipe minimises."""
    names, weights = system.model.equations, dict(recipe.weights)
    for name in weights:
        if name not in names:
            raise unknown("equation", name, names)
    residuals = ca.vertsplit(system.residuals)
    if recipe.scaling == "log":
        residuals = [in_logs(residual) for residual in residuals]
    weighted = column([weights.get(name, 1) * residual for name, residual in zip(names, residuals, strict=True)])
    return weighted / (1 + ca.sumsqr(system.x)) if recipe.damping else weighted
