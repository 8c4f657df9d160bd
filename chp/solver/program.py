"""A linear program as matrices, which is the form that a solver is handed once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

MULTIPLIER_NOISE = 1e-9
_AT_BOUND_TOLERANCE = 1e-7
_AT_BOUND_SHARE = 1e-11
_DUAL_INFEASIBILITY_TOLERANCE = 1e-7
_LARGEST_DUAL_WEIGHT = 1e-6  # how fast that tolerance grows with the largest row dual


@dataclass(frozen=True)
class Program:
    """Minimise cost @ x + offset with row_lower <= matrix @ x <= row_upper and lower <= x <= upper.

    `columns` and `rows` hold the position of each named variable and constraint; -1 where masked.
    """

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    offset: float = 0.0
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    column_of_label: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def with_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray | float) -> "Program":
        return replace(
            self,
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, np.broadcast_to(upper, lower.shape)]),
        )

    def with_columns(self, matrix: sp.sparray, cost: Any, lower: Any, upper: Any) -> "Program":
        """Return the program with more continuous columns, whose coefficients are `matrix`."""
        added = {"cost": cost, "lower": lower, "upper": upper, "integer": False}
        longer: dict[str, Any] = {
            name: np.append(getattr(self, name), np.broadcast_to(values, matrix.shape[1]))
            for name, values in added.items()
        }
        return replace(self, matrix=sp.hstack([self.matrix, matrix], format="csr"), **longer)

    def requiring(self, value: "Affine", given: np.ndarray, slack: float = 0.0) -> "Program":
        """Return the program with rows that hold an expression at the `given` values that are not NaN."""
        side = (given - value.const).ravel()
        known = np.flatnonzero(~np.isnan(side))
        return self.with_rows(value.matrix[known], side[known] - slack, side[known] + slack)

    def with_bounds(self, columns: np.ndarray, lower: Any, upper: Any) -> "Program":
        """Return the program with other bounds on these columns."""
        lowest, highest = self.lower.copy(), self.upper.copy()
        lowest[columns], highest[columns] = lower, upper
        return replace(self, lower=lowest, upper=highest)

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Program":
        """Return some rows, and the columns that stand in them, as a program of their own."""
        return Program(
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            matrix=only_columns(self.matrix[rows], columns),
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
        )

    def split(self, group: np.ndarray) -> list[tuple[np.ndarray, "Program"]]:
        """Return the columns and the program of each group of columns. No row may link two groups."""
        of_row = np.append(group[self.matrix.indices], 0)[self.matrix.indptr[:-1]]
        parts = [
            (np.flatnonzero(of_row == number), np.flatnonzero(group == number))
            for number in range(group.max() + 1)
        ]
        return [(columns, self.part(rows, columns)) for rows, columns in parts]

    def optimal_face(self, x: np.ndarray, row_dual: np.ndarray) -> "Program":
        """Return an LP's optima as a program with no cost: each row and bound with a multiplier is tight."""
        rows, columns = (
            np.abs(row_dual) > MULTIPLIER_NOISE,
            np.abs(self.cost - row_dual @ self.matrix) > MULTIPLIER_NOISE,
        )
        side = np.clip(self.matrix @ x, self.row_lower, self.row_upper)
        return replace(
            self.with_bounds(columns, x[columns], x[columns]),
            cost=0 * self.cost,
            row_lower=np.where(rows, side, self.row_lower),
            row_upper=np.where(rows, side, self.row_upper),
        )

    def around(self, x: np.ndarray) -> "Program":
        """Return the program with its origin moved to x, so that its variables are steps from x."""
        activity = self.matrix @ x
        rows = {"row_lower": self.row_lower - activity, "row_upper": self.row_upper - activity}
        return replace(self, lower=self.lower - x, upper=self.upper - x, **rows)

    def directions_from(self, x: np.ndarray) -> "Program":
        """Return the LP over the feasible directions from x. Only the limits active there remain."""

        def cone(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            close = _AT_BOUND_TOLERANCE + _AT_BOUND_SHARE * np.abs(value)
            return np.where(value <= lower + close, 0, -np.inf), np.where(value >= upper - close, 0, np.inf)

        lower, upper = cone(x, self.lower, self.upper)
        row_lower, row_upper = cone(self.matrix @ x, self.row_lower, self.row_upper)
        return replace(self, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper, offset=0.0)

    def optimal_duals(self, x: np.ndarray) -> "Program":
        """Return the set of an LP's optimal row multipliers, given an optimum, as a program with no cost."""
        cone, rows = self.directions_from(x), len(self.row_lower)
        return Program(
            cost=np.zeros(rows),
            lower=np.where(cone.row_upper == 0, -np.inf, 0),
            upper=np.where(cone.row_lower == 0, np.inf, 0),
            integer=np.zeros(rows, bool),
            matrix=sp.csr_array(self.matrix.T),
            row_lower=np.where(cone.lower < 0, self.cost, -np.inf),
            row_upper=np.where(cone.upper > 0, self.cost, np.inf),
        )

    def dual(self) -> "Program":
        """Return the LP dual, as a minimisation of minus its objective. No row may be a range.

        Its variables are the multipliers of the rows, then of the finite lower and upper bounds.
        """
        has_lower, has_upper = np.isfinite(self.row_lower), np.isfinite(self.row_upper)
        floors, ceilings = (np.flatnonzero(np.isfinite(bound)) for bound in (self.lower, self.upper))
        sides = np.where(has_lower, self.row_lower, self.row_upper)
        bounds, identity = len(floors) + len(ceilings), sp.eye_array(len(self.cost), format="csc")
        return Program(
            cost=-np.concatenate([sides, self.lower[floors], -self.upper[ceilings]]),
            lower=np.concatenate([np.where(has_upper, -np.inf, 0), np.zeros(bounds)]),
            upper=np.concatenate([np.where(has_lower, np.inf, 0), np.full(bounds, np.inf)]),
            integer=np.zeros(len(sides) + bounds, bool),
            matrix=sp.hstack([self.matrix.T, identity[:, floors], -identity[:, ceilings]], format="csr"),
            row_lower=self.cost,
            row_upper=self.cost,
        )

    def dual_bound(self, row_dual: np.ndarray) -> float:
        """Return the lower bound on the minimum that these multipliers prove, up to rounding."""
        bound = self.offset
        for multiplier, lower, upper in (
            (row_dual, self.row_lower, self.row_upper),
            (self.cost - row_dual @ self.matrix, self.lower, self.upper),
        ):
            side = np.where(multiplier > 0, lower, upper)
            if (
                np.abs(multiplier[np.isinf(side)])
                > _DUAL_INFEASIBILITY_TOLERANCE * (1 + _LARGEST_DUAL_WEIGHT * np.abs(row_dual).max())
            ).any():
                return -np.inf
            bound += multiplier[np.isfinite(side)] @ side[np.isfinite(side)]
        return float(bound)

    def violation(self, x: np.ndarray) -> float:
        """Return a point's largest violation of a row, a bound (both relative to size) or integrality."""
        activity, size = self.matrix @ x, 1 + abs(self.matrix) @ np.abs(x)
        misses = (
            np.maximum(self.row_lower - activity, activity - self.row_upper) / size,
            np.maximum(self.lower - x, x - self.upper) / (1 + np.abs(x)),
            np.abs(x - np.round(x))[self.integer],
        )
        return max(float(miss.max(initial=0.0)) for miss in misses)


def only_columns(matrix: sp.csr_array, columns: np.ndarray) -> sp.csr_array:
    """Select sorted columns that hold all of a matrix's entries. It is quick however wide the matrix is."""
    entries = (matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr)
    return sp.csr_array(entries, shape=(matrix.shape[0], len(columns)))


def side_by_side(programs: Sequence[Program]) -> Program:
    """Join independent programs into one, and keep the names of their columns and rows."""
    first_column = np.cumsum([0, *(len(program.cost) for program in programs)])
    first_row = np.cumsum([0, *(len(program.row_lower) for program in programs)])

    def moved(names: str, firsts: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip((getattr(program, names) for program in programs), firsts, strict=False)
        return {
            name: np.where(at >= 0, at + first, -1) for named, first in pairs for name, at in named.items()
        }

    vectors = ("cost", "lower", "upper", "integer", "row_lower", "row_upper")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(program, name) for program in programs]) for name in vectors
    }
    return Program(
        **joined,
        matrix=sp.csr_array(sp.block_diag([program.matrix for program in programs], format="csr")),
        columns=moved("columns", first_column),
        rows=moved("rows", first_row),
    )


@dataclass(frozen=True)
class Affine:
    """matrix @ x + const, in the shape of const."""

    matrix: sp.csr_array
    const: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.const + (self.matrix @ x).reshape(self.const.shape)


def pick(vector: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the entries at these positions, and 0 where a position is masked (-1)."""
    return np.where(positions >= 0, vector[positions], 0.0) if len(vector) else np.zeros(positions.shape)
