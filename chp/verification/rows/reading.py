"""The case as the row check reads it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.schema import FIELDS, RESERVES, STEP_TOLERANCE
from chp.errors import Problem

_ROW_TOLERANCE = 1e-6
_ROW_TOLERANCE_SHARE = 1e-8  # of the size of the row's terms


def tolerance(*sizes: np.ndarray | float) -> np.ndarray:
    """Return the MW or MWh by which a row may be missed: a solver's tolerance, plus rounding in its terms."""
    return _ROW_TOLERANCE + _ROW_TOLERANCE_SHARE * sum(
        np.nan_to_num(np.abs(size), posinf=0) for size in sizes
    )  # type: ignore[return-value]


def reserves_of(
    case: xr.Dataset, result: xr.Dataset, name: str = "reserve_held", dim: str = "generator"
) -> np.ndarray:
    """Reserve by (member, product, time), with zeros for the products that are not in use."""
    products = _products(case)
    if name not in result:
        return np.zeros((result.sizes.get(dim, 0), len(products), result.sizes["time"]))
    return result[name].reindex(reserve=products, fill_value=0.0).transpose(dim, "reserve", "time").values


def _products(case: xr.Dataset) -> list:
    return list(case.indexes["reserve"] if case.sizes.get("reserve") else RESERVES)


class Reading:
    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.steps = case, case.sizes["time"]
        self.zones = [str(zone) for zone in case["zone"].values]
        self.products = [str(name) for name in _products(case)]
        self.direction = self["reserve_direction"] if case.sizes.get("reserve") else np.array(RESERVES)
        self.step = float(case["step_hours"])
        self.hours, self.level_hours = (
            np.nan_to_num(self[name], nan=self.step) for name in ("weight", "level_weight")
        )

    def __getitem__(self, name: str) -> np.ndarray:
        """A field over all its dimensions, which is empty if the case lacks one of them."""
        known = {**self.case.sizes, "reserve": len(self.products)}
        sizes = {dim: known.get(dim, 0) for dim in FIELDS[name].dims}
        if name not in self.case:
            return np.full(list(sizes.values()), FIELDS[name].default or 0.0)
        return self.case[name].variable.set_dims(sizes).values

    def days(self) -> np.ndarray:
        """A number for the local day on which each step begins."""
        time = self.case.indexes["time"]
        if not isinstance(time, pd.DatetimeIndex):
            return np.floor(np.arange(self.steps) * self.step / 24 * (1 + STEP_TOLERANCE))
        local = time.tz_localize("UTC").tz_convert(self.case.attrs.get("timezone") or "UTC")
        return np.array([date.toordinal() for date in local.date])

    def zone_of(self, name: str) -> np.ndarray:
        position = {zone: at for at, zone in enumerate(self.zones)}
        return np.fromiter(map(position.__getitem__, self[name]), int)

    def by_zone(self, name: str, quantity: np.ndarray) -> np.ndarray:
        summed = np.zeros((len(self.zones), self.steps))
        np.add.at(summed, self.zone_of(name), quantity)
        return summed

    def above(
        self,
        dim: str,
        left: np.ndarray,
        right: np.ndarray | float,
        text: str,
        members: np.ndarray | None = None,
        size: np.ndarray | float = 0.0,
    ) -> Iterator[Problem]:
        """Yield a fault for each member whose `left` ever exceeds `right`. `size` widens the tolerance."""
        with np.errstate(invalid="ignore"):
            excess = np.where(left - right > tolerance(left, right, size), left - right, 0)
        names = self.case[dim].values if members is None else members
        for member in np.flatnonzero(excess.any(axis=1)):
            step = int(np.flatnonzero(excess[member])[0])
            where = {dim: names[member], "time": self.case.indexes["time"][step]}
            yield Problem(f"{text} by {excess[member, step]:.6g}", where=where)

    def within(
        self, dim: str, name: str, value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float
    ) -> Iterator[Problem]:
        yield from self.above(dim, value, high, f"{name} is above its limit")
        yield from self.above(dim, -value, -low, f"{name} is below its limit")
