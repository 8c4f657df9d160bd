"""What a participant provides: its variables and rows, its terms in priced rows, and its cost.

That is one method, `primal`. From it follow its dual, its best response, its variables in results and its
accounts. A kind may override those where it knows a quicker way, and may add any of `abilities.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import Terms, dims_of, in_each_step, matrix_times, membership, over, strict
from chp.model.matrices import affine_of, program_of
from chp.model.priced_rows import ENERGY, Quantities
from chp.model.result_axes import values_on
from chp.solver.program import Affine, Program

PRICE = "currency/MWh"


class Primal(NamedTuple):
    """`terms` has each product's MW by (zone, time), and any exposed quantity that is no variable."""

    terms: dict[str, Terms]
    cost: LinearExpression | None = None  # one number, in currency


class Standalone(NamedTuple):
    """A participant's primal as a model by itself. Its terms and its cost are functions of a solution."""

    model: Model
    program: Program
    terms: dict[str, Affine]
    cost: Affine

    @classmethod
    def of(cls, primal: Callable[[Model], Primal]) -> "Standalone":
        with strict():
            model = Model()
            terms, cost = primal(model)
        program = program_of(model)
        no_cost = Affine(sp.csr_array((1, len(program.cost))), np.zeros(()))
        affine = {
            name: affine_of(quantity, program) for name, quantity in {**model.variables.data, **terms}.items()
        }
        return cls(model, program, affine, no_cost if cost is None else affine_of(cost, program))

    def in_rows(self, terms: Quantities) -> Affine:
        """Return its terms in all priced rows as a function of a solution, given the market's `terms`."""
        pairs = [(terms[name], affine) for name, affine in self.terms.items() if name in terms]
        return Affine(
            sp.csr_array(sum(matrix @ affine.matrix for matrix, affine in pairs)),
            np.sum([matrix @ affine.const.ravel() for matrix, affine in pairs], axis=0),
        )


@dataclass(frozen=True)
class Solved:
    """A solution of the commitment model or of the master, read by the names in the participants' primals."""

    quantity: Callable[[str], np.ndarray]  # a variable's value
    shadow: Callable[[str], np.ndarray]  # the slope of total cost in a row's right-hand side
    limits: Any = None  # the grid limits that the solver added lazily, with their prices


class Accounts(NamedTuple):
    """What each member does over the horizon. Its revenue follows from its `quantities` and the prices."""

    names: list[str]
    quantities: Quantities  # with a row for each member
    cost: np.ndarray
    # If a member stands for several traders, who are each made whole: those, and the member of each.
    traders: "tuple[Accounts, np.ndarray] | None" = None
    consumption: np.ndarray | float = 0.0  # MW by (zone, time) that the members buy as consumers
    # By (member, zone), not 0 where it may trade. By default, where its energy has entries.
    zones: sp.csr_array | None = None


class BaseParticipant(ABC):
    """All the members of one kind, vectorised. A user's `chp.Participant` becomes one in `custom.py`."""

    by_table: ClassVar[dict[str, type["BaseParticipant"]]] = {}
    kind: ClassVar[str]  # what a settlement calls it
    table: ClassVar[str] = ""  # the dimension of its members, if the case has a table of them
    # A network's revenue is congestion rent. Anyone else trades, and is made whole for a loss.
    is_network: ClassVar[bool] = False
    units_of_measure: ClassVar[dict[str, str]] = {}  # of each variable that it adds to a result
    exposed: tuple[str, ...] = ()  # the variables on which a `PricedConstraint` may have terms
    reserves: tuple[str, ...] = ()  # the reserve products that it sells, if it has a dual for energy alone
    stocks: ClassVar[tuple[str, ...]] = ()  # the variables that a schedule keeps high where that is free
    fixable: tuple[str, ...] = ()  # the variables that a user's own schedule may fix
    choices: tuple[str, ...] = ()  # the integer variables
    lazy_rows: tuple[str, ...] = ()  # the rows of its primal that a solver leaves out until they are broken
    is_convex = True  # whether its LP relaxation is its convex hull. If not, it goes to the MILP oracle

    has_terms = False  # whether it has terms in any row but the balances. Its market sets this

    def __init_subclass__(cls) -> None:
        if cls.table:
            cls.by_table[cls.table] = cls

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.hours = case, arrays.hours(case)
        self.zone, self.time = arrays.labels(case, "zone"), arrays.labels(case, "time")
        self.members = arrays.labels(case, self.table) if self.table else pd.Index([self.kind])

    @abstractmethod
    def primal(self, model: Model) -> Primal:
        """Add its variables and rows to the commitment model (A.1)."""

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        """Return what it does in a solution, as variables of a result. By default, its primal's variables."""
        return {
            name: over(solved.quantity(name), *self.axes_of(name)) for name in self.standalone.program.columns
        }

    def accounts(self, result: xr.Dataset) -> Accounts:
        """Return each member's quantities and cost in a result.

        By default a member has its entries of the variables along `members`. The first member has the other
        variables, and the constants.
        """
        by_member = membership(self.member_of_column, len(self.members)) * self.plan(result)
        first = membership(np.zeros(1, int), len(self.members))

        def of(affine: Affine) -> sp.csr_array:
            return sp.csr_array(
                by_member @ affine.matrix.T + first @ sp.csr_array(affine.const.reshape(1, -1))
            )

        quantities = {name: of(affine) for name, affine in self.standalone.terms.items()}
        cells = (
            abs(self.standalone.terms[ENERGY].matrix) @ membership(self.member_of_column, len(self.members)).T
        )
        zones = sp.csr_array(cells.T @ sp.kron(sp.eye_array(len(self.zone)), np.ones((len(self.time), 1))))
        return Accounts(self.names, quantities, of(self.standalone.cost).toarray()[:, 0], zones=zones)

    def problems(self) -> Iterator[Problem]:
        """Yield the reasons why it has no feasible plan, if there are any."""
        yield from ()

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        """Return the values of its primal variables that fix the `fixable` quantity `name` at `given`."""
        return {name: given}

    # The rest are helpers for a kind's own methods.

    @cached_property
    def name(self) -> str:
        return self.kind

    @cached_property
    def names(self) -> list[str]:
        """Its members' names, as a settlement lists them."""
        return list(map(str, self.members))

    @cached_property
    def standalone(self) -> Standalone:
        return Standalone.of(self.primal)

    @cached_property
    def member_of_column(self) -> np.ndarray:
        """The member to which each column of its standalone program belongs."""
        return self.columns_along(self.members)

    def columns_along(self, axis: pd.Index) -> np.ndarray:
        """Return each standalone column's position along an axis, or 0 if its variable lacks that axis."""
        member = np.zeros(len(self.standalone.program.cost), int)
        for name, columns in self.standalone.program.columns.items():
            dims: list[Hashable] = dims_of(self.standalone.model.variables[name])
            if axis.name in dims:
                place = np.indices(columns.shape)[dims.index(axis.name)]
                member[columns[columns >= 0]] = place[columns >= 0]
        return member

    def plan(self, result: xr.Dataset) -> np.ndarray:
        """Return a result's quantities as a solution of its standalone program."""
        x = np.zeros(len(self.standalone.program.cost))
        for name, columns in self.standalone.program.columns.items():
            x[columns[columns >= 0]] = values_on(result[name], self.axes_of(name))[columns >= 0]
        return x

    def mixed_plans(self, result: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """Return its plans in a result by (plan, own column), and their weights by (plan, member)."""
        dim = f"{self.name}_plan"
        if dim not in result.dims:
            return self.plan(result)[None], np.ones((1, len(self.members)))
        stacked = xr.Dataset({name: result[f"plan_{name}"] for name in self.standalone.program.columns})
        plans = [self.plan(stacked.isel({dim: nth})) for nth in range(result.sizes[dim])]
        return np.array(plans), result[f"{dim}_weight"].values

    @property
    def may_earn_without_limit(self) -> bool:
        """Whether some prices might give it an unbounded profit."""
        return not np.isfinite([self.standalone.program.lower, self.standalone.program.upper]).all()

    def axes_of(self, name: str) -> list[pd.Index]:
        """Return the axes of one of its variables."""
        return [self.members, self.time]

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def by_step(self, values: Any) -> xr.DataArray:
        """Label an array by (member, time)."""
        return over(values, self.members, self.time)

    def into_zones(self, terms: Terms, zone: np.ndarray) -> LinearExpression:
        """Sum (member, time) terms by zone."""
        summing = in_each_step(membership(zone, len(self.zone)), len(self.time))
        return matrix_times(summing, terms, self.zone, self.time)

    def at_zones(self, by_zone: Terms, zone: np.ndarray, members: pd.Index | None = None) -> LinearExpression:
        """Give each member its zone's entries of an expression over (zone, time)."""
        picking = in_each_step(membership(zone, len(self.zone)).T, len(self.time))
        return matrix_times(picking, by_zone, self.members if members is None else members, self.time)

    def sales(self, zone: np.ndarray, power: np.ndarray) -> Quantities:
        """Return the quantities for `Accounts` of members that each supply `power` in their one `zone`."""
        return {ENERGY: in_own_place(zone, power, len(self.zone))}

    def own_entries(self, result: xr.Dataset) -> Quantities:
        """Return a result's `exposed` quantities for `Accounts`, giving each member its own entries."""
        place = np.arange(len(self.members))
        return {name: in_own_place(place, result[name].values, len(place)) for name in self.exposed}


def in_own_place(place: np.ndarray, values: np.ndarray, places: int) -> sp.csr_array:
    """Turn values by (member, time) into a matrix by member and (place, time) flattened."""
    steps = values.shape[1]
    columns = (place[:, None] * steps + np.arange(steps)).ravel()
    return sp.csr_array(
        (values.ravel(), columns, np.arange(len(place) + 1) * steps), (len(place), places * steps)
    )
