"""The rows that couple the participants, and so have prices: balances, requirements and users' constraints.

A participant has *terms* in such rows, and is paid each row's price for them. Terms are written on named
quantities. Those are the `PRODUCTS` that anyone may sell, by (zone, time), and variables of a result, such as
`commitment` or `line_flow`, by (member, time).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.case.schema import RESERVES
from chp.model.algebra import in_each_step

ENERGY = "energy"
PRODUCTS = (ENERGY, *RESERVES)
Quantities = dict[
    str, sp.csr_array
]  # a matrix for each named quantity, with a column for each of its entries


@dataclass(frozen=True)
class PricedRows:
    """The rows `terms >= side`, or `terms == side` where `is_equation`. Arrays are laid out over `axes`.

    A row may be missed at its `penalty`, which is infinite if it is hard. Its price is for `hours`. One unit
    of the row is about as much as `megawatts` MW, and a price vector holds its price for such a MW.
    """

    name: str
    axes: tuple[pd.Index, ...]
    terms: Quantities
    side: np.ndarray
    hours: np.ndarray
    penalty: np.ndarray
    is_equation: np.ndarray
    megawatts: float = 1.0
    kind: str = "constraint"  # what a settlement calls their account
    shortfall: str = ""  # the variable of a result that says by how much they are missed, if they may be

    @property
    def price_name(self) -> str:
        return f"{self.name}_price"

    @property
    def runs_over_time(self) -> bool:
        return any(axis.name == "time" for axis in self.axes)

    def are_series(self, time: pd.Index) -> bool:
        """Whether their last axis is all of these steps, in order."""
        return self.runs_over_time and self.axes[-1].name == "time" and self.axes[-1].equals(time)

    @property
    def name_in_model(self) -> str:
        """A user's name could be that of a row of the formulation."""
        return f"{self.name}_row" if self.kind == "constraint" else self.name

    @property
    def slacks(self) -> dict[str, int]:
        """The commitment model's variables that make up for missing terms (1) or for too many (-1)."""
        below = {self.shortfall or f"{self.name}_violation": 1}
        return below | {f"{self.name}_excess": -1} if self.is_equation.any() else below

    def cost_of(self, missed: np.ndarray) -> np.ndarray:
        """The penalty for missing each row by so much, either way."""
        return np.where(np.isinf(self.penalty), 0, self.penalty) * np.abs(missed) * self.hours

    def accounts(self) -> tuple[list[str], np.ndarray]:
        """The names of the accounts that these rows are settled in, and the account of each row."""
        if self.kind == "constraint":
            return [self.name], np.zeros(self.side.size, int)
        members = self.axes[0]
        return list(map(str, members)), np.arange(len(members)).repeat(self.side[0].size)


def counts_towards(case: xr.Dataset) -> np.ndarray:
    """By (reserve, zone, requirement): whether that reserve, held in that zone, counts towards it."""
    reserve = np.array([RESERVES.index(name) for name in arrays.values(case, "requirement_reserve")], int)
    of_kind = reserve == np.arange(len(RESERVES))[:, None]
    return of_kind[:, None] & arrays.values(case, "requirement_zones").T


def reserve_requirements(case: xr.Dataset) -> PricedRows:
    """(2.2c): the reserve held in a requirement's zones, plus what falls short, is at least its quantity."""
    required: Any = arrays.values(case, "requirement_quantity")
    held = zip(RESERVES, counts_towards(case), strict=True)
    return PricedRows(
        name="requirement",
        axes=(arrays.labels(case, "requirement"), arrays.labels(case, "time")),
        terms={name: in_each_step(1.0 * zones.T, case.sizes["time"]) for name, zones in held if zones.any()},
        side=required,
        hours=np.broadcast_to(arrays.hours(case), required.shape),
        penalty=np.fmin(arrays.values(case, "requirement_penalty"), float(case["price_cap"])),
        is_equation=np.zeros(required.shape, bool),
        kind="reserve",
        shortfall="reserve_short",
    )
