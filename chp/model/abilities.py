"""Optional methods that a participant may have beside `primal`. `Market.having` finds those that do.

`worth` is what a MW earns in a step: the energy price times the step's hours, by (zone, time).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model

from chp.errors import Problem
from chp.model.dualising import Dual, PriceVariables
from chp.model.participant import Solved
from chp.solver.program import Program

# Prices within this share of each other, and quantities within this many MW, are explained as equal.
CLOSE = 1e-6

_ABSOLUTE_PRICE_TOLERANCE = 1e-9


@runtime_checkable
class CompactDual(Protocol):
    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        """Add a dual that is smaller than the derived one. It is valid only if it trades just energy."""


@runtime_checkable
class WrittenDual(Protocol):
    def written_dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add its dual as in the thesis, for `chp.master_model`. Return the profit to be minimised."""


@runtime_checkable
class BestProfit(Protocol):
    def best_profit(self, worth: dict[str, np.ndarray], near: xr.Dataset | None) -> np.ndarray:
        """Return each member's best profit, more quickly than its general LP would.

        `worth` is by quantity, and `near` is a result to start from.
        """


@runtime_checkable
class RoughSupply(Protocol):
    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        """Estimate the MW by (zone, time) that it would supply. This only guides the start of a search."""


class Offers(NamedTuple):
    """Up to `quantity` MW in one `step`, at a `cost` for each MW. A purchase has a `sign` of -1, not 1."""

    step: np.ndarray
    sign: np.ndarray
    quantity: np.ndarray
    cost: np.ndarray  # below 0 for a purchase at a price above 0
    accepted: str  # the variable of a result that has the MW taken of each


@runtime_checkable
class BringsDemand(Protocol):
    def offers(self) -> Offers:
        """Return its offers to buy and sell. They may be the whole market, so first prices count them."""


@runtime_checkable
class ChecksGiven(Protocol):
    def problems_of_given(self, fixed: dict[str, np.ndarray]) -> Iterator[Problem]:
        """Yield what is wrong with a user's values of its `fixable` quantities.

        An infeasible dispatch could not name the cause.
        """


@runtime_checkable
class ShadowPrices(Protocol):
    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, Any]:
        """Return its own shadow prices, as variables for `result`, which already has its quantities."""


@runtime_checkable
class Outcomes(Protocol):
    def outcomes(self, result: xr.Dataset, worth: np.ndarray) -> dict[str, xr.DataArray]:
        """Return how its members fare with these quantities at these prices, as variables of a result."""


@runtime_checkable
class CappedSupply(Protocol):
    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """Return the commitment program with its members' sales capped at the schedule's MW plus `slack`."""


@runtime_checkable
class Marginal(Protocol):
    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """Yield the name and the zone's position of each member that may be setting the price in a step."""


class BindingLimit(NamedTuple):
    """A limit that binds in a step, as the explanation of a price lists it."""

    name: str
    kind: str
    price: float  # NaN if it has none of its own
    effect: float = np.nan  # its part of the price that is explained, if that can be told


@runtime_checkable
class Binding(Protocol):
    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        """Yield its limits that bind in a step, for the explanation of a zone's price."""


class Memory(Protocol):
    """The state that a participant carries over when a long case is solved window by window."""

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Record the schedule that was found for a window."""

    def continued(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """Return the window's case `part`, starting from the state after the first `known` steps."""

    def open_ended(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """Return the same as `continued`, but with no end conditions for what follows the window."""

    def alone(self, part: xr.Dataset, window: slice) -> xr.Dataset:
        """Return the window's case `part`, for when no earlier window has been scheduled."""


@runtime_checkable
class Remembers(Protocol):
    def memory(self) -> Memory:
        """Return a new `Memory`, to carry its state from day to day."""


def at_price(cost: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Whether an offer's cost equals the price, but for rounding."""
    return np.abs(cost - price) <= CLOSE * np.abs(price) + _ABSOLUTE_PRICE_TOLERANCE


def priced_limits(result: xr.Dataset, name: str, kind: str, step: int) -> Iterator[BindingLimit]:
    """Yield the members whose shadow price, the variable `name` of a result, is not 0 in a step."""
    if name in result:
        shadow = result[name].isel(time=step).to_series()
        least = CLOSE * np.abs(result["energy_price"].values[:, step]).max()
        for member, price in shadow[shadow.abs() > least].items():
            yield BindingLimit(str(member), kind, price)
