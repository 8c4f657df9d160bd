"""The transpose of an LP, which is its dual, in the form that dual simplex solves best.

A row becomes a column, whose value is the row's multiplier, and a variable becomes a row. But a variable
that stands in one row only needs none: it only gives that row's multiplier a bound, or a kink in its cost.
So each such row becomes a few bounded columns, which dual simplex passes many at a time.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from chp.solver.program import Program


@dataclass(frozen=True)
class Transpose:
    """The dual of an LP, with the maps back to its rows and variables.

    `program` minimises minus the dual objective. Its columns are `parts` of multipliers, and then slacks.

    `row_of[variable]` is the row for a variable, whose dual is minus that variable; -1 if it was folded.
    """

    program: Program
    row_of: np.ndarray
    parts: sp.csr_array  # (row, column): sums the columns to each row's multiplier
    slack_of: np.ndarray  # the variable whose bound each slack column stands for


def transposed(lp: Program, foldable: np.ndarray) -> Transpose:
    """Return the dual of an LP, in which no row may be a range.

    `foldable` marks variables whose value is not needed. One that stands in a single row is *folded* into the
    cost and bounds of that row's multiplier.
    """
    matrix = sp.csc_array(lp.matrix)
    folded = foldable & (np.diff(matrix.indptr) == 1)
    kept = np.flatnonzero(~folded)
    row, cost, lower, upper, offset = _parts(lp, matrix[:, folded], folded)
    parts = sp.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(lp.row_lower), len(row)))

    # A variable with a sign makes an inequality. Any other bound takes a slack column.
    low, high = lp.lower[kept], lp.upper[kept]
    positive, negative = (low == 0) & (high == np.inf), (low == -np.inf) & (high == 0)
    floors = np.flatnonzero(np.isfinite(low) & ~positive)
    ceilings = np.flatnonzero(np.isfinite(high) & ~negative)
    identity, slacks = sp.eye_array(len(kept), format="csc"), len(floors) + len(ceilings)
    program = Program(
        cost=np.concatenate([cost, -low[floors], high[ceilings]]),
        lower=np.concatenate([lower, np.zeros(slacks)]),
        upper=np.concatenate([upper, np.full(slacks, np.inf)]),
        integer=np.zeros(len(row) + slacks, bool),
        matrix=sp.hstack(
            [matrix[:, kept].T @ parts, identity[:, floors], -identity[:, ceilings]], format="csr"
        ),
        row_lower=np.where(positive, -np.inf, lp.cost[kept]),
        row_upper=np.where(negative, np.inf, lp.cost[kept]),
        offset=offset - lp.offset,
    )
    row_of = np.full(len(folded), -1)
    row_of[kept] = np.arange(len(kept))
    return Transpose(program, row_of, parts, kept[np.concatenate([floors, ceilings])])


def _parts(
    lp: Program, single: sp.csc_array, folded: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the row, cost and bounds of each column, and the objective's constant.

    A folded variable x adds the most of (coefficient * y - cost) * x to the cost of its row's multiplier y.
    That is convex in y, with a kink where the bracket is 0. An infinite slope is a bound on y.
    """
    rows, row, coefficient = len(lp.row_lower), single.indices, single.data
    kink = lp.cost[folded] / coefficient
    left, right = np.sort([coefficient * lp.lower[folded], coefficient * lp.upper[folded]], axis=0)
    lowest = np.where(np.isfinite(lp.row_upper), -np.inf, 0.0)
    highest = np.where(np.isfinite(lp.row_lower), np.inf, 0.0)
    np.maximum.at(lowest, row[np.isinf(left)], kink[np.isinf(left)])
    np.minimum.at(highest, row[np.isinf(right)], kink[np.isinf(right)])
    left, right = np.where(np.isinf(left), right, left), np.where(np.isinf(right), left, right)
    if not np.isfinite(left).all():
        raise ValueError("a free variable cannot be folded")

    # The first column of a row runs from its lowest value to the first kink, and each other one to the next.
    inside = (kink > lowest[row]) & (kink < highest[row]) & (right > left)
    first_slope = np.where(kink <= lowest[row], right, left)
    side = np.where(np.isfinite(lp.row_lower), lp.row_lower, lp.row_upper)
    owner = np.concatenate([np.arange(rows), row[inside]])
    begins = np.concatenate([lowest, kink[inside]])
    rise = np.concatenate([np.bincount(row, first_slope, rows) - side, (right - left)[inside]])
    order = np.lexsort((begins, owner))
    owner, begins, rise, is_first = owner[order], begins[order], rise[order], order < rows
    ends = np.where(np.append(is_first[1:], True)[: len(owner)], highest[owner], np.roll(begins, -1))
    lower, upper = np.where(is_first, begins, 0.0), ends - np.where(is_first, 0.0, begins)
    used = is_first | (upper > 0)
    return (
        owner[used],
        _running_sum(rise, is_first)[used],
        lower[used],
        upper[used],
        -float(first_slope @ kink),
    )


def _running_sum(values: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    """Return cumulative sums that begin anew at `restarts`, so no group carries another's rounding."""
    total, at = values.copy(), np.flatnonzero(restarts)
    continues = np.append(~restarts, False)
    while len(at := at[continues[at + 1]] + 1):
        total[at] += total[at - 1]
    return total
