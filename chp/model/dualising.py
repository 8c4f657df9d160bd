"""A convex participant's profit problem (3.18) in the master: the LP dual, derived from its primal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from linopy import LinearExpression, Model, Variable

from chp.model.algebra import matrix_times, over, sum_of, weighted_sum
from chp.model.participant import Solved, Standalone
from chp.model.priced_rows import Quantities
from chp.solver.program import pick, side_by_side

Reader = Callable[[Solved], np.ndarray]


@dataclass(frozen=True)
class PriceVariables:
    """The master's prices: one variable for each block of priced rows, the energy balances first."""

    blocks: Sequence[Variable]
    weight: np.ndarray  # a price times this is what one unit of a row's terms earns
    terms: Quantities

    def worth_of(self, terms: Any, *axes: pd.Index) -> LinearExpression:
        """Return what some terms earn at these prices. `terms` is a matrix with a column for each price."""
        return matrix_times(sp.csr_array(terms) * self.weight, self.blocks, *axes)

    @cached_property
    def energy_worth(self) -> LinearExpression:
        """What a MW earns in a step, by (zone, time)."""
        energy = self.blocks[0]
        return self.worth_of(sp.eye_array(energy.size, len(self.weight)), *energy.indexes.values())


class Dual(NamedTuple):
    """The minimum of `profit` is the participant's best profit.

    The readers give its primal's variables, and its rows' shadow prices, from a solution with the master's
    own names. Nobody reads the `rents`, so a solver may eliminate those variables.
    """

    profit: LinearExpression
    rents: tuple[str, ...]
    quantities: Mapping[str, Reader]
    shadows: Mapping[str, Reader]


def joined(duals: Sequence[Dual]) -> Dual:
    return Dual(
        sum_of([dual.profit for dual in duals]),
        tuple(name for dual in duals for name in dual.rents),
        {name: reader for dual in duals for name, reader in dual.quantities.items()},
        {name: reader for dual in duals for name, reader in dual.shadows.items()},
    )


def derived_dual(model: Model, name: str, primals: Sequence[Standalone], prices: PriceVariables) -> Dual:
    """Add the dual of some primals: a row for each of their columns, and a variable for each row."""
    program = side_by_side([primal.program for primal in primals])
    terms = [primal.in_rows(prices.terms) for primal in primals]
    column = pd.RangeIndex(len(program.cost), name=f"{name}_column")
    row = pd.RangeIndex(len(program.row_lower), name=f"{name}_row")
    cost = np.concatenate([primal.cost.matrix.toarray()[0] for primal in primals])
    margin = [prices.worth_of(sp.vstack([affine.matrix.T for affine in terms]), column)]
    fixed_cost = sum(float(primal.cost.const) for primal in primals)
    profit = [prices.worth_of(np.sum([affine.const for affine in terms], axis=0)[None]) - fixed_cost]
    if len(row):
        has_lower, has_upper = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
        signs = over(np.where(has_upper, -np.inf, 0), row), over(np.where(has_lower, np.inf, 0), row)
        shadow = model.add_variables(*signs, name=f"{name}_shadow")
        margin.append(matrix_times(program.matrix.T, shadow, column))
        side = np.where(has_lower, program.row_lower, np.where(has_upper, program.row_upper, 0))
        profit.append(weighted_sum(-side, shadow))
    plan = f"{name}_plan"
    profit.append(best_margin(model, plan, sum_of(margin), over(cost, column), program.lower, program.upper))

    def read(values: Callable[[Solved], np.ndarray], at: np.ndarray, solved: Solved) -> np.ndarray:
        return pick(values(solved), at)

    return Dual(
        sum_of(profit),
        (f"{plan}_rent",),
        {block: partial(read, lambda s: s.quantity(plan), at) for block, at in program.columns.items()},
        {
            block: partial(read, lambda s: s.shadow(f"{name}_shadow"), at)
            for block, at in program.rows.items()
        },
    )


def best_margin(
    model: Model, name: str, revenue: LinearExpression, cost: Any, lower: Any, upper: Any
) -> LinearExpression:
    """Add the dual of a variable between two bounds, in the manner of (3.19), and return its profit.

    Its margin is split into a rent on each bound, `nu - mu`, and the profit is `nu upper - mu lower`. The
    row's multiplier is the variable itself.
    """
    axes = [revenue.indexes[dim] for dim in sorted(revenue.coord_dims, key=lambda dim: dim == "time")]
    bounds = np.stack(np.broadcast_arrays(upper, lower, np.empty([len(axis) for axis in axes]))[:2], axis=-1)
    side, sign = pd.Index(["upper", "lower"], name="bound"), np.array([1.0, -1.0])
    is_finite = over(np.isfinite(bounds), *axes, side)
    rent = model.add_variables(0, coords=[*axes, side], name=f"{name}_rent", mask=is_finite)
    nu_less_mu = matrix_times(sp.kron(sp.eye_array(bounds[..., 0].size), sign[None]), rent, *axes)
    model.add_constraints(revenue - nu_less_mu == cost, name=name)
    return weighted_sum(np.where(is_finite, bounds * sign, 0), rent)
