"""What a convex participant provides: its primal, its dual, and the reading of either's solution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

from chp.case import arrays
from chp.errors import Problem
from chp.model.algebra import axes_of, expression, membership, over, parts, product, total


class Primal(NamedTuple):
    injection: LinearExpression  # MW by zone and time
    cost: LinearExpression  # one number, in currency


class Account(NamedTuple):
    """Revenue and cost over the horizon, for each member."""

    names: list[str]
    revenue: np.ndarray
    cost: np.ndarray


@dataclass(frozen=True)
class Solved:
    """A solution of the commitment model or of the master, read by the primal's names.

    The master has a row for each primal variable and a variable for each primal row, under the
    same name, so one reading serves both.
    """

    quantity: Callable[[str], np.ndarray]  # a primal variable's value
    shadow: Callable[[str], np.ndarray]  # the slope of total cost in a primal row's right-hand side
    from_master: bool = False


class Participant(ABC):
    """All the members of one convex kind, vectorised. `worth` is price times hours, by zone and time."""

    kind: str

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

    def net_export(self, result: xr.Dataset) -> np.ndarray | float:
        """MW by zone and time that it carries away to other zones."""
        return 0.0

    def rough_supply(self, worth: np.ndarray) -> np.ndarray | float:
        """MW by zone and time that it would about give at these prices. It guides the start only."""
        return 0.0

    def problems(self) -> Iterator[Problem]:
        """Why it has no feasible plan at all."""
        yield from ()

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def into_zones(self, terms: Any, zone: np.ndarray) -> LinearExpression:
        """Sum (member, time) terms by zone."""
        return product(membership(zone, len(self.zone)), terms, self.zone)

    def at_zones(self, worth: LinearExpression, zone: np.ndarray, members: pd.Index) -> LinearExpression:
        """The worth that each member faces."""
        return product(membership(zone, len(self.zone)).T, worth, members)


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
    model.add_constraints(expression(model, labels, coeffs, *axes, const=const) == 0, name=name)
    return total(nu_mu, bounds * sign)
