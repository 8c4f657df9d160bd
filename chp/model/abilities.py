"""What a participant may have beside its primal. Each is optional, and found by `Market.having`.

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
        """Add a dual that is smaller than the derived one. It serves while it only trades energy."""


@runtime_checkable
class WrittenDual(Protocol):
    def written_dual(self, model: Model, worth: LinearExpression) -> LinearExpression:
        """Add its dual as the thesis writes it, for `chp.master_model`. Its best profit is the minimum."""


@runtime_checkable
class BestProfit(Protocol):
    def best_profit(self, worth: dict[str, np.ndarray], near: xr.Dataset | None) -> np.ndarray:
        """Each member's, without an LP. `worth` is by quantity, and `near` a result to start from."""


@runtime_checkable
class RoughSupply(Protocol):
    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        """About the MW by (zone, time) that it would give. It guides the start of a search only."""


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
        """What it offers to buy and sell. It may be the whole market, so first prices and sizes count it."""


@runtime_checkable
class ChecksGiven(Protocol):
    def problems_of_given(self, fixed: dict[str, np.ndarray]) -> Iterator[Problem]:
        """What is wrong with a user's values of its `fixable` quantities. A dispatch could not say."""


@runtime_checkable
class ShadowPrices(Protocol):
    def shadow_prices(self, solved: Solved, worth: np.ndarray, result: xr.Dataset) -> dict[str, Any]:
        """Prices of its own, as variables of the `result`, which has its quantities."""


@runtime_checkable
class Outcomes(Protocol):
    def outcomes(self, result: xr.Dataset, worth: np.ndarray) -> dict[str, xr.DataArray]:
        """How its members fare with these quantities at these prices, as variables of a result."""


@runtime_checkable
class CappedSupply(Protocol):
    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        """The commitment model, with what its members sell held to the schedule's MW and `slack` more."""


@runtime_checkable
class Marginal(Protocol):
    def marginal(self, result: xr.Dataset, step: int) -> Iterator[tuple[str, int]]:
        """The name and the zone's position of each member that may be setting the price in a step."""


class BindingLimit(NamedTuple):
    """Something that binds in a step, for an explanation."""

    name: str
    kind: str
    price: float  # NaN if it has none of its own
    effect: float = np.nan  # its part of the price that is explained, if that can be told


@runtime_checkable
class Binding(Protocol):
    def binding(self, result: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
        """Its limits that bind in a step, for the explanation of a zone's price."""


class Memory(Protocol):
    """What a participant takes along when a long case is solved window by window."""

    def follow(self, window: slice, schedule: xr.Dataset) -> None:
        """Take note of the schedule that was found for a window."""

    def continued(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """The window's case, beginning where the first `known` steps have left the participant."""

    def open_ended(self, part: xr.Dataset, window: slice, known: int) -> xr.Dataset:
        """The same, but with no regard for what comes after the window."""

    def alone(self, part: xr.Dataset, window: slice) -> xr.Dataset:
        """The window's case, when no schedule comes before it."""


@runtime_checkable
class Remembers(Protocol):
    def memory(self) -> Memory:
        """What ties its steps to each other, from day to day."""


def at_price(cost: np.ndarray, price: np.ndarray) -> np.ndarray:
    """Whether an offer's cost equals the price, but for rounding."""
    return np.abs(cost - price) <= CLOSE * np.abs(price) + _ABSOLUTE_PRICE_TOLERANCE


def priced_limits(result: xr.Dataset, name: str, kind: str, step: int) -> Iterator[BindingLimit]:
    """The members whose shadow price, the variable `name` of a result, is not 0 in a step."""
    if name in result:
        shadow = result[name].isel(time=step).to_series()
        least = CLOSE * np.abs(result["energy_price"].values[:, step]).max()
        for member, price in shadow[shadow.abs() > least].items():
            yield BindingLimit(str(member), kind, price)
