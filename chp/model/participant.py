"""What a convex participant provides: its primal, its dual, and the reading of either's solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import (
    add_rows,
    add_up,
    axes_of,
    expression,
    membership,
    over,
    parts,
    product,
    strict,
    total,
)
from chp.model.matrices import affine_of, program_of
from chp.participants.grid.limits import Limits
from chp.solver.program import Affine, Program

PRICE = "currency/MWh"
# Prices within this share of each other, and quantities within this many MW, are explained as equal.
CLOSE = 1e-6
# In place of the zone of a member that trades in several, or in none.
NO_ZONE = -1


class Primal(NamedTuple):
    injection: LinearExpression  # MW by zone and time
    cost: LinearExpression  # one number, in currency


class HasPrimal(Protocol):
    def primal(self, model: Model) -> Primal: ...


class OwnProgram(NamedTuple):
    """Some participants' primal rows alone, with their injection and cost as functions of a solution."""

    model: Model
    program: Program
    injection: Affine
    cost: Affine

    @classmethod
    def of(cls, participants: Sequence[HasPrimal]) -> "OwnProgram":
        with strict():
            model = Model()
            primals = [each.primal(model) for each in participants]
            injection, cost = (add_up(*each) for each in zip(*primals, strict=True))
        program = program_of(model)
        return cls(model, program, affine_of(injection, program), affine_of(cost, program))


class Account(NamedTuple):
    """Revenue and cost over the horizon, for each member."""

    names: list[str]
    revenue: np.ndarray
    cost: np.ndarray
    zone: np.ndarray | int = NO_ZONE  # the position of the one in which each member trades
    loss: np.ndarray | None = None  # if a member stands for several traders, who are each made whole


@dataclass(frozen=True)
class Solved:
    """A solution of the commitment model or of the master, read by the primal's names.

    The master has a row for each primal variable and a variable for each primal row, under the
    same name, so one reading serves both.
    """

    quantity: Callable[[str], np.ndarray]  # a primal variable's value
    shadow: Callable[[str], np.ndarray]  # the slope of total cost in a primal row's right-hand side
    from_master: bool = False
    limits: Limits | None = None  # of the grid, priced, if they were not rows of the model


class Trades(NamedTuple):
    """For each trader that is made whole: the MW supplied, by (zone, time) flattened, and their cost."""

    supply: sp.csr_array
    cost: np.ndarray


class Limit(NamedTuple):
    """Something that binds in a step, for an explanation."""

    name: str
    kind: str
    price: float  # NaN if it has none of its own
    effect: float = np.nan  # its part of the price that is explained, if that can be told


class Memory(Protocol):
    """What a participant takes along when a long case is solved window by window."""

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Take note of the schedule that was found for a window."""

    def continued(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """The window's case, beginning where the first `known` steps have left the participant."""

    def alone(self, part: xr.Dataset, window: slice) -> xr.Dataset:
        """The window's case, when no schedule comes before it."""


class Participant(ABC):
    """All the members of one convex kind, vectorised. `worth` is price times hours, by zone and time."""

    by_table: ClassVar[dict[str, type["Participant"]]] = {}

    kind: ClassVar[str]  # what a settlement calls it
    table: ClassVar[str] = ""  # the dimension of its members, if the case has a table of them
    # A network's revenue is congestion rent. Anyone else trades, and is made whole for a loss.
    is_network: ClassVar[bool] = False
    units_of_measure: ClassVar[dict[str, str]] = {}  # of each variable that it adds to a result
    fixable: ClassVar[tuple[str, ...]] = ()  # those of them that a user's own schedule may fix
    stocks: ClassVar[tuple[str, ...]] = ()  # variables that a schedule keeps high where that costs nothing

    def __init_subclass__(cls) -> None:
        if cls.table:
            cls.by_table[cls.table] = cls

    def __init__(self, case: xr.Dataset) -> None:
        self.case = case
        self.zone, self.time = arrays.labels(case, "zone"), arrays.labels(case, "time")
        self.hours = arrays.hours(case)

    @abstractmethod
    def primal(self, model: Model) -> Primal:
        """Add its variables and rows to the commitment model (A.1)."""

    @abstractmethod
    def dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add its dual to the master (A.9), and return the expression whose minimum is its best profit."""

    @abstractmethod
    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        """What it does, as variables of a result."""

    @abstractmethod
    def account(self, result: xr.Dataset, worth: np.ndarray) -> Account:
        """What the quantities in a result earn and cost."""

    def shadow_prices(self, solved: Solved, worth: np.ndarray) -> dict[str, xr.DataArray]:
        """Prices of its own, as variables of a result."""
        return {}

    def best_profit(self, worth: np.ndarray, near: xr.Dataset | None) -> np.ndarray | None:
        """Of each member, if it has a faster way than its primal's LP. `near` is a result to start from."""
        return None

    def outcomes(self, result: xr.Dataset, worth: np.ndarray) -> dict[str, xr.DataArray]:
        """How its members fare with these quantities at these prices, as variables of a result."""
        return {}

    def paid_for_energy(self, result: xr.Dataset, worth: np.ndarray) -> float:
        """What its members pay as consumers."""
        return 0.0

    def trades(self, result: xr.Dataset) -> Trades:
        """Those of a result's quantities. Unless a kind says otherwise, all its members count as one."""
        cost = self.account(result, np.zeros((len(self.zone), len(self.time)))).cost.sum(keepdims=True)
        supply = (
            -self.net_export(result) if self.is_network else self.own_program.injection(self.plan(result))
        )
        return Trades(sp.csr_array(np.reshape(supply, (1, -1))), cost)

    def trades_at(self, zone: np.ndarray, supply: np.ndarray, result: xr.Dataset) -> Trades:
        """Of members that each supply these MW by (member, time) in one zone."""
        cost = self.account(result, np.zeros((len(self.zone), len(self.time)))).cost
        return Trades(in_own_zones(zone, supply, len(self.zone)), cost)

    def may_earn_without_limit(self) -> bool:
        """Whether its best profit is unbounded at some prices."""
        return False

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """The commitment model, with what its members sell held to the schedule's MW and `slack` more."""
        return program

    def net_export(self, result: xr.Dataset) -> np.ndarray | float:
        """MW by zone and time that it carries away to other zones."""
        return 0.0

    def rough_supply(self, worth: np.ndarray) -> np.ndarray | float:
        """MW by zone and time that it would about give at these prices. It guides the start only."""
        return 0.0

    def problems(self) -> Iterator[Problem]:
        """Why it has no feasible plan at all."""
        yield from ()

    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """The name and the zone's position of each member that may be setting the price in a step."""
        yield from ()

    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[Limit]:
        """Its limits that bind in a step, for the explanation of a zone's price."""
        yield from ()

    def axes_of(self, name: str) -> list[pd.Index]:
        """Those of one of the `fixable` quantities."""
        return [arrays.labels(self.case, self.table), self.time]

    def fixed_values(self, name: str, given: np.ndarray) -> dict[str, np.ndarray]:
        """The values of its primal variables for which one of the `fixable` quantities is as given."""
        return {name: given}

    def memory(self) -> Memory | None:
        """None if its steps do not depend on each other."""
        return None

    @cached_property
    def own_program(self) -> OwnProgram:
        return OwnProgram.of([self])

    def plan(self, result: xr.Dataset) -> np.ndarray:
        """A result's quantities as a solution of `own_program`."""
        x = np.zeros(len(self.own_program.program.cost))
        for name, column in self.own_program.program.columns.items():
            x[column[column >= 0]] = result[name].values[column >= 0]
        return x

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def into_zones(self, terms: Any, zone: np.ndarray) -> LinearExpression:
        """Sum (member, time) terms by zone."""
        return product(membership(zone, len(self.zone)), terms, self.zone)

    def at_zones(self, worth: LinearExpression, zone: np.ndarray, members: pd.Index) -> LinearExpression:
        """The worth that each member faces."""
        return product(membership(zone, len(self.zone)).T, worth, members)


def in_own_zones(zone: np.ndarray, values: np.ndarray, zones: int) -> sp.csr_array:
    """Values by (member, ...) as a matrix by member and (zone, ...) flattened."""
    width = int(np.prod(values.shape[1:]))
    columns = (zone[:, None] * width + np.arange(width)).ravel()
    return sp.csr_array(
        (values.ravel(), columns, np.arange(len(zone) + 1) * width), (len(zone), zones * width)
    )


def only_zone(trades_in: sp.csr_array) -> np.ndarray:
    """Return each member's zone, or `NO_ZONE`, from a (member, zone) matrix that is not 0 where it trades."""
    present = sp.csr_array(trades_in != 0).astype(int)
    return np.where(present.sum(axis=1) == 1, present @ np.arange(present.shape[1]), NO_ZONE)


def at_price(cost: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Whether an offer's cost equals the price, but for rounding."""
    return np.abs(cost - price) <= CLOSE * np.abs(price) + 1e-9


def priced_limits(result: xr.Dataset, name: str, kind: str, step: int) -> Iterator[Limit]:
    """The members whose shadow price, the variable `name` of a result, is not 0 in a step."""
    if name in result:
        shadow = result[name].isel(time=step).to_series()
        least = CLOSE * np.abs(result["energy_price"].values[:, step]).max()
        yield from (Limit(str(member), kind, value) for member, value in shadow[shadow.abs() > least].items())


def best_margin(
    model: Model, name: str, margin: LinearExpression, lower: Any, upper: Any
) -> LinearExpression:
    """The dual of a variable between two bounds that earns `margin`, in the manner of (3.19).

    The row is `margin = nu - mu`; its multiplier is the variable, and the profit `nu upper - mu lower`.
    """
    axes = axes_of(margin)
    lower, upper = (np.broadcast_to(each, list(map(len, axes))) for each in (lower, upper))
    bounds = np.stack([upper, lower], axis=-1)
    finite, sign = np.isfinite(bounds), np.array([1.0, -1.0])
    side = pd.Index(["upper", "lower"], name="bound")
    nu_mu = model.add_variables(0, coords=[*axes, side], name=f"{name}_rent", mask=over(finite, *axes, side))
    labels, coeffs, const = parts(margin)
    labels = np.concatenate([labels, nu_mu.labels.values], axis=-1)
    coeffs = np.concatenate([coeffs, finite * -sign], axis=-1)
    add_rows(model, name, expression(model, labels, coeffs, *axes, const=const), "=")
    return total(nu_mu, bounds * sign)
