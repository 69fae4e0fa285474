"""The solve command."""

from typing import Annotated

from typer import Option

from nkbayes.cli import options as o
from nkbayes.cli.inputs import ModelSource
from nkbayes.cli.printing import print_json, print_table


def solve(
    model: o.ModelName = None,
    discount_factor: o.DiscountFactor = None,
    inflation: o.Inflation = None,
    params: o.Params = None,
    solver: o.Solver = None,
    as_json: o.AsJson = False,
    euler_errors: Annotated[
        bool, Option("--euler-errors", help="Add them to --json. Tables always have them.")
    ] = False,
) -> None:
    """Solve a model, and print its moments and Euler errors."""
    from nkbayes.core.model import definition_of

    chosen = ModelSource(model, discount_factor, inflation).model()
    solution = chosen.solve(o.parameters_in(params), solver=solver)
    slopes = solution.campbell_shiller() if "discount_factor" in definition_of(chosen).roles else None
    if as_json:
        content = {"mean": solution.mean(), "sd": solution.sd(), "campbell_shiller": {} if slopes is None else slopes}
        print_json(content | ({"euler_errors": solution.euler_errors().T} if euler_errors else {}))
        return
    print_table(f"Moments of {chosen.name}", solution.summary())
    if slopes is not None:
        print_table("Campbell-Shiller slopes", slopes)
    if len(solution.derived):
        print_table("Derived from the parameters", solution.derived, "{:.6g}")
    print_table("Euler errors at simulated states", solution.euler_errors(), "{:.3f}")
