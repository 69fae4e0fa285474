"""Units for the equations and the variables in which the linearised model is well scaled, whatever the user's are.

Each equation is matched with a variable, so that the product of their coefficients is as large as can be. The duals
of that assignment are scales under which the matched coefficients are about one, and no other is larger (Olschowka
and Neumaier, 1996). Unlike an average of the coefficients, they are not swayed by those that are rounding error.
"""

import math

import numpy as np

from nkbayes.numerics.autodiff import Array, apply
from nkbayes.numerics.stages import stage
from nkbayes.support.errors import Reason, SolutionError

NOT_INDEPENDENT = "the linearised equations are not independent of each other"


@stage
def _assign(
    sizes: np.ndarray, rows: np.ndarray, columns: np.ndarray, at: np.ndarray, costs: np.ndarray, links: np.ndarray
) -> int:
    """The Hungarian method, on minus the binary exponents of the entries `sizes`, which stand `at` (row, column)."""
    n = len(rows)
    slack, row_of, before, seen = costs[n], links[0], links[1], links[2]
    for i in range(n):
        rows[i], columns[i], row_of[i] = 0.0, 0.0, -1
        for j in range(n):
            costs[i, j] = math.inf
    for k in range(len(sizes)):
        if sizes[k] != 0.0:
            costs[at[k, 0], at[k, 1]] = min(costs[at[k, 0], at[k, 1]], 1.0 - math.frexp(sizes[k])[1])
    for new in range(n):
        for j in range(n + 1):
            slack[j], seen[j] = math.inf, 0
        column, row_of[n] = n, new
        while row_of[column] >= 0:
            row, seen[column], least, nearest = row_of[column], 1, math.inf, n
            for j in range(n):
                if not seen[j]:
                    if costs[row, j] - rows[row] - columns[j] < slack[j]:
                        slack[j], before[j] = costs[row, j] - rows[row] - columns[j], column
                    if slack[j] < least:
                        least, nearest = slack[j], j
            if nearest == n:
                return 1
            rows[new] += least
            for j in range(n if least else 0):
                slack[j] -= least
                if seen[j]:
                    rows[row_of[j]] += least
                    columns[j] -= least
            column = nearest
        while column != n:
            row_of[column], column = row_of[before[column]], before[column]
    for i in range(n):
        rows[i], columns[i] = 2.0 ** rows[i], 2.0 ** columns[i]
    return 0


def balance(coefficients: Array, at: np.ndarray, n: int) -> list[Array]:
    """A factor for each equation and a unit for each variable, from coefficients that stand `at` such pairs."""
    work = np.zeros((n + 1, n + 1)), np.zeros((3, n + 1), np.int64)

    def failure(*_: object) -> SolutionError:
        return SolutionError(Reason.INDETERMINACY, NOT_INDEPENDENT)

    return apply(_assign, None, [coefficients], [(n,), (n,)], at, *work, failure=failure)
