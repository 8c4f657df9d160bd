"""Production cost as straight segments above minimum output, fuels included (thesis 4.2.1)."""

from itertools import combinations

import numpy as np
import xarray as xr

from chp.case.arrays import compact, positions, values


class Fuels:
    """What each generator pays on each of its own fuels, as (generator, time, choice) arrays.

    In each step it burns the one that is cheapest at its output; a start takes the cheapest for starts.
    """

    def __init__(self, case: xr.Dataset) -> None:
        burns = ~np.isnan(values(case, "heat_rate"))
        self.count = burns.shape[1]
        self.choices = int(burns.sum(axis=1).max(initial=0))
        # A generator with fewer fuels than the widest repeats its first.
        order = np.argsort(~burns, axis=1, kind="stable")[:, : self.choices]
        self.fuel = np.where(np.take_along_axis(burns, order, 1), order, order[:, :1])
        emission = values(case, "fuel_co2")[:, None, None] * values(case, "co2_price")
        zone = positions(case, "generator_zone")[:, None]
        self.price = (values(case, "fuel_price") + emission)[self.fuel, zone].transpose(0, 2, 1)
        self.heat_rate, self.no_load_heat, self.startup_heat = (
            np.take_along_axis(np.nan_to_num(values(case, name)), self.fuel, 1)[:, None, :]
            for name in ("heat_rate", "no_load_heat", "startup_heat")
        )

    def running_cost(self, power: np.ndarray) -> np.ndarray:
        """Return the cost per hour of this output on each choice of fuel."""
        return self.price * (self.no_load_heat + self.heat_rate * power[..., None])

    def startup_cost(self) -> np.ndarray | float:
        return (self.price * self.startup_heat).min(axis=2) if self.choices else 0.0

    def use(
        self, generator: np.ndarray, on: np.ndarray, started: np.ndarray, power: np.ndarray, hours: np.ndarray
    ) -> np.ndarray:
        """Return the fuel burnt (MWh) by some schedules of these generators, as (schedule, fuel, time)."""
        burnt = np.zeros((len(generator), self.count, power.shape[1]))
        if self.choices:
            running = self.no_load_heat[generator] + self.heat_rate[generator] * power[..., None]
            starting = np.broadcast_to(self.startup_heat[generator], running.shape)
            row, step = np.indices(power.shape)
            for heat, times in ((running, on * hours), (starting, started)):
                choice = (self.price[generator] * heat).argmin(axis=2)
                burnt[row, self.fuel[generator[row], choice], step] += heat[row, step, choice] * times
        return burnt


def production_cost(
    case: xr.Dataset, fuels: Fuels, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cost per hour at output `low`, and the segments' widths and slopes up to `high`.

    Widths and slopes are by (generator, time, segment).
    """
    base, edges, slope = _curve(case, low, high)
    marginal = compact(case, "marginal_cost")
    base = base + compact(case, "no_load_cost") + marginal * low
    slope = slope + marginal[..., None]
    if fuels.choices:
        base = base + fuels.running_cost(low).min(axis=2)
        edges, slope = _with_fuels(fuels, edges, np.broadcast_to(slope, edges[..., 1:].shape))
    width = np.diff(edges, axis=2)
    return base, width, np.where(width > 0, slope, 0.0)


def _curve(case: xr.Dataset, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the cost curve's value at `low`, and the edges and slopes of its segments up to `high`.

    The end segments run on to the limits, which may lie beyond the points by rounding.
    """
    x = compact(case, "curve_power")[:, None, :]
    y = compact(case, "curve_cost").transpose(0, 2, 1)
    padding = [(0, 0), (0, 0), (0, max(0, 2 - x.shape[2]))]
    x, y = (np.pad(points, padding, constant_values=np.nan) for points in (x, y))
    slope = np.nan_to_num(np.diff(y) / np.diff(x))
    inner = np.where(np.isnan(x[..., 2:]), np.inf, x[..., 1:-1])
    low, high = low[..., None], high[..., None]
    edges = np.concatenate([low, np.minimum(np.maximum(inner, low), high), high], axis=2)
    containing_segment = (inner < low).sum(axis=2, keepdims=True)
    x0, y0, slope0 = (np.take_along_axis(values, containing_segment, 2) for values in (x, y, slope))
    return np.nan_to_num(y0 + slope0 * (low - x0))[..., 0], edges, slope


def _with_fuels(fuels: Fuels, edges: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut the segments where two fuels cost the same, and add the cheapest fuel's slope to each."""
    fixed, variable = fuels.price * fuels.no_load_heat, fuels.price * fuels.heat_rate
    for one, other in combinations(range(fuels.choices), 2):
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = (fixed[..., one] - fixed[..., other]) / (variable[..., other] - variable[..., one])
        inside = (crossing > edges[..., 0]) & (crossing < edges[..., -1])
        if inside.any():
            cut = np.where(inside, crossing, edges[..., -1])[..., None]
            containing_segment = (edges[..., 1:-1] < cut).sum(axis=2, keepdims=True)
            segment = np.arange(slope.shape[2] + 1)
            slope = np.take_along_axis(slope, segment - (segment > containing_segment), 2)
            edges = np.sort(np.concatenate([edges, cut], axis=2), axis=2)
    middle = (edges[..., :-1] + edges[..., 1:]) / 2
    cheapest = np.stack([fuels.running_cost(power).argmin(axis=2) for power in np.moveaxis(middle, 2, 0)], 2)
    return edges, slope + np.take_along_axis(variable, cheapest, 2)
