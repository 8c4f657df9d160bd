"""The rows that couple the participants, and so have prices: balances, requirements and users' constraints.

A participant has *terms* in such rows, and is paid each row's price for them. Terms are written on named
quantities. Those are the products that anyone may sell, by (zone, time), which are `ENERGY` and each
`reserve_product`. And they are variables of a result, such as `commitment` or `line_flow`, by (member, time).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays, reserves
from chp.model.algebra import in_each_step

ENERGY = "energy"
TABLE_OF_CONSTRAINTS = "constraint"  # the name of the rows that a case itself has
# A matrix for each named quantity, with a column for each of its entries.
Quantities = dict[str, sp.csr_array]


def reserve_product(name: object) -> str:
    """Return the name of a reserve product's quantity. The space keeps it apart from any variable's name."""
    return f"reserve {name}"


def products_of(case: xr.Dataset) -> list[str]:
    return [ENERGY, *map(reserve_product, reserves.names(case))]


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
    megawatts: np.ndarray | float = 1.0
    kind: str = "constraint"  # what a settlement calls their account
    shortfall: str = ""  # the variable of a result that says by how much they are missed, if they may be
    # If a row may stand for several steps: the flat place of each entry's row, whose price a result repeats.
    row_of: np.ndarray | None = None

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
        """The rows' name in linopy. A user's gets a suffix, lest it clash with a row of the formulation."""
        return f"{self.name}_row" if self.kind == "constraint" else self.name

    @property
    def slacks(self) -> dict[str, int]:
        """The commitment model's variables that make up for missing terms (1) or for too many (-1)."""
        below = {self.shortfall or f"{self.name}_violation": 1}
        return below | {f"{self.name}_excess": -1} if self.is_equation.any() else below

    def cost_of(self, missed: np.ndarray) -> np.ndarray:
        """Return the penalty for missing each row by `missed`, either way. It is 0 for a hard row."""
        return np.where(np.isinf(self.penalty), 0, self.penalty) * np.abs(missed) * self.hours

    @property
    def has_members(self) -> bool:
        """Whether they come from a table of the case, with a requirement or a constraint for each member."""
        return self.kind != "constraint" or self.name == TABLE_OF_CONSTRAINTS

    def accounts(self) -> tuple[list[str], np.ndarray]:
        """Return the names of the accounts that these rows are settled in, and the account of each row."""
        if not self.has_members:
            return [self.name], np.zeros(self.side.size, int)
        members = self.axes[0]
        return list(map(str, members)), np.arange(len(members)).repeat(self.side[0].size)

    def hard_names(self) -> list[str]:
        """Return the names of the constraints that have a hard row."""
        names, account = self.accounts()
        return [names[at] for at in np.unique(account[np.isinf(self.penalty).ravel()])]

    def repeated(self, values: np.ndarray) -> np.ndarray:
        """Lay a value for each row out over the axes, in every step that the row stands for."""
        return values.reshape(self.side.shape) if self.row_of is None else values.ravel()[self.row_of]


def reserve_requirements(case: xr.Dataset) -> PricedRows:
    """(2.2c): the reserve held in a requirement's zones, plus what falls short, is at least its quantity."""
    required: Any = arrays.values(case, "requirement_quantity")
    held = zip(products_of(case)[1:], reserves.counts_towards(case), strict=True)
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
