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
    """Solve a model, and print its moments, its Euler errors and the reach of its pricing."""
    from nkbayes.core.model import definition_of
    from nkbayes.core.reach import has_pricing, in_a_line

    chosen = ModelSource(model, discount_factor, inflation).model()
    solution = chosen.solve(o.parameters_in(params), solver=solver)
    is_priced = has_pricing(definition_of(chosen))
    slopes = solution.campbell_shiller() if is_priced else None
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
    if is_priced:
        print(in_a_line([solution.reach()]))
