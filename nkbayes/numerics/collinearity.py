"""Which columns of a matrix R the others can stand in for, when R′R is the information about some parameters.

It works on R, since forming R′R would lose half of the digits that tell weak information from none.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

NOTHING = 1e-7  # a column's length, or a singular value once the columns have length one
MEMBER = 1e-5  # the least weight in a null direction that is not rounding
NEARLY = 0.995  # a multiple correlation that makes a standard error ten times larger
MOST_PARTNERS = 3

NO_EFFECT, COLLINEAR, NEARLY_COLLINEAR = "no effect", "collinear", "nearly collinear"


class Group(NamedTuple):
    kind: str
    members: tuple[int, ...]
    lacking: int  # how many of them must be fixed to identify the rest


class Diagnosis(NamedTuple):
    """By column, but for the groups."""

    alone: np.ndarray  # the strength, one over the standard error, if the other parameters were known
    strength: np.ndarray  # if they are not. It is zero without identification
    collinearity: np.ndarray  # the multiple correlation with all the others
    partners: list[list[int]]  # the few others that come closest to it
    groups: list[Group]


def _partners(columns: np.ndarray, target: int) -> tuple[list[int], float]:
    """Add the column that explains most of what is left, while that helps. Returns them and their correlation."""
    chosen, left = list[int](), columns.copy()
    while len(chosen) < MOST_PARTNERS and (unexplained := left[:, target] @ left[:, target]) > 1 - NEARLY**2:
        lengths = np.linalg.norm(left, axis=0)
        lengths[target] = 0.0
        directions = left / np.where(lengths > NOTHING, lengths, np.inf)
        explained = (left[:, target] @ directions) ** 2
        if explained[best := int(explained.argmax())] < 0.1 * unexplained:
            break
        chosen.append(best)
        left -= np.outer(directions[:, best], directions[:, best] @ left)
    return chosen, float(np.sqrt(max(1 - left[:, target] @ left[:, target], 0.0)))


def _exact_groups(null: np.ndarray, has_effect: np.ndarray) -> list[Group]:
    """The blocks of the projector on the null space, which unlike a basis of it are unique."""
    projector = null.T @ null
    weights = np.sqrt(np.diag(projector))
    involved = np.flatnonzero(weights > MEMBER)
    linked = np.abs(projector[np.ix_(involved, involved)]) > MEMBER * np.outer(weights[involved], weights[involved])
    count, labels = connected_components(linked)
    blocks = [involved[labels == label] for label in range(count)]
    return [
        Group(COLLINEAR, tuple(block.tolist()), round(np.diag(projector)[block].sum()))
        if has_effect[block].all()
        else Group(NO_EFFECT, tuple(block.tolist()), len(block))
        for block in blocks
    ]


def diagnose(root: np.ndarray) -> Diagnosis:
    """`root` is (rows, parameters), in units in which a change of one in a parameter is a large one."""
    count, lengths = root.shape[1], np.linalg.norm(root, axis=0)
    has_effect = lengths > NOTHING
    unit = root / np.where(has_effect, lengths, np.inf)
    _, sizes, directions = np.linalg.svd(np.vstack([unit, np.zeros((count, count))]), full_matrices=False)
    columns = sizes[:, None] * directions  # a square matrix with the same angles
    kept = sizes > NOTHING
    groups = _exact_groups(directions[~kept], has_effect)

    identified = ~np.isin(np.arange(count), [member for group in groups for member in group.members])
    own_share = np.zeros(count)  # of a column's length, the part that the others cannot match
    own_share[identified] = 1 / np.linalg.norm(directions[kept] / sizes[kept, None], axis=0)[identified]
    collinearity = np.where(has_effect, np.sqrt(np.maximum(1 - own_share**2, 0.0)), np.nan)

    found = [_partners(columns, target) for target in range(count)]
    for target in sorted(np.flatnonzero(identified).tolist(), key=lambda each: (len(found[each][0]), -found[each][1])):
        members, correlation = {target, *found[target][0]}, found[target][1]
        if correlation > NEARLY and not any(members >= set(group.members) for group in groups):
            groups.append(Group(NEARLY_COLLINEAR, tuple(sorted(members)), 0))
    alone = np.where(has_effect, lengths, 0.0)
    return Diagnosis(alone, alone * own_share, collinearity, [partners for partners, _ in found], groups)
