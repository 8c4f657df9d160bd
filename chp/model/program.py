"""A linopy model as matrices, which is the form that a solver is handed once."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp
from linopy import Model

from chp.errors import InputError
from chp.model.algebra import Terms, labels_of, parts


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

    @classmethod
    def of(cls, model: Model) -> "Program":
        """A maximisation becomes the minimisation of its negative."""
        if model.variables.sos or len(model.semi_continuous) or len(model.indicator_constraints):
            raise InputError(
                "SOS and indicator constraints and semi-continuous variables are not supported; "
                "write them as linear rows with binary variables"
            )
        found = model.matrices
        variables = {name: labels_of(each) for name, each in model.variables.items()}
        constraints = {name: labels_of(each) for name, each in model.constraints.items()}
        column_at, row_at = _positions(found.vlabels, variables), _positions(found.clabels, constraints)
        matrix = sp.csr_array((0, len(found.vlabels))) if found.A is None else sp.csr_array(found.A)
        matrix.sum_duplicates()
        return cls(
            cost=-found.c if model.objective.sense == "max" else found.c,
            lower=found.lb,
            upper=found.ub,
            integer=np.isin(found.vtypes, ("B", "I")),
            matrix=matrix,
            row_lower=np.where(found.sense == "<", -np.inf, found.b),
            row_upper=np.where(found.sense == ">", np.inf, found.b),
            columns={name: column_at[labels] for name, labels in variables.items()},
            rows={name: row_at[labels] for name, labels in constraints.items()},
            column_of_label=column_at,
        )

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def with_rows(self, matrix: sp.csr_array, lower: np.ndarray, upper: np.ndarray | float) -> "Program":
        return replace(
            self,
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, np.broadcast_to(upper, lower.shape)]),
        )

    def requiring(self, value: "Affine", given: np.ndarray, slack: float = 0.0) -> "Program":
        """With rows that hold an expression at the values given."""
        side = (given - value.const).ravel()
        return self.with_rows(value.matrix, side - slack, side + slack)

    def affine(self, terms: Terms) -> "Affine":
        """An expression of the same model as a function of x."""
        labels, coeffs, const = parts(terms)
        labels, coeffs = (part.reshape(const.size, part.shape[-1]) for part in (labels, coeffs))
        row, term = np.nonzero(coeffs)
        entries = (coeffs[row, term], (row, self.column_of_label[labels[row, term]]))
        return Affine(sp.csr_array(entries, shape=(const.size, len(self.cost))), const)

    def dual_bound(self, row_dual: np.ndarray) -> float:
        """The bound on the minimum that these multipliers prove, up to rounding."""
        bound = self.offset
        for multiplier, lower, upper in (
            (row_dual, self.row_lower, self.row_upper),
            (self.cost - row_dual @ self.matrix, self.lower, self.upper),
        ):
            side = np.where(multiplier > 0, lower, upper)
            if (np.abs(multiplier[np.isinf(side)]) > 1e-7 * (1 + 1e-6 * np.abs(row_dual).max())).any():
                return -np.inf
            bound += multiplier[np.isfinite(side)] @ side[np.isfinite(side)]
        return float(bound)

    def violation(self, x: np.ndarray) -> float:
        """How far a point is from feasible, relative to the terms of each row."""
        activity, size = self.matrix @ x, 1 + abs(self.matrix) @ np.abs(x)
        misses = (
            np.maximum(self.row_lower - activity, activity - self.row_upper) / size,
            np.maximum(self.lower - x, x - self.upper) / (1 + np.abs(x)),
            np.abs(x - np.round(x))[self.integer],
        )
        return max(float(miss.max(initial=0.0)) for miss in misses)


@dataclass(frozen=True)
class Affine:
    """matrix @ x + const, in the shape of const."""

    matrix: sp.csr_array
    const: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.const + (self.matrix @ x).reshape(self.const.shape)


def _positions(active: np.ndarray, labels: dict[str, np.ndarray]) -> np.ndarray:
    """Position by label, with a last entry so that the label -1 stays -1."""
    position = np.full(max((each.max(initial=-1) for each in labels.values()), default=-1) + 2, -1)
    position[active] = np.arange(len(active))
    return position


def pick(vector: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Entries by position, and 0 where masked."""
    return np.where(positions >= 0, vector[positions], 0.0) if len(vector) else np.zeros(positions.shape)
