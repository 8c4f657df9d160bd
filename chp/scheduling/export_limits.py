"""A tighter bound for schedules, where a unit is larger than its part of the grid can export.

The hull lets such a unit be partly on at full output, which fits the lines on average. No schedule can do
that: whatever it makes above the *outlet* (the lines' limits, plus all that can be consumed behind them) is
overloaded or spilled. So a charge is moved from those two onto the unit's own cost above the outlet. No
schedule gets dearer by that, so the new market's hull value is a lower bound too, and a much closer one. Its
prices are not the market's, and serve the search only.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chp.case import graph
from chp.model.algebra import groups
from chp.model.market import Market
from chp.model.priced_rows import ENERGY
from chp.model.units import Units
from chp.participants.grid.grid import Grid
from chp.participants.grid.lines import Lines

# Behind hard limits the charge is at most this many typical prices, which is ample and keeps the LPs sound.
_MOST_CHARGE = 1000


class _Pocket(NamedTuple):
    """Some buses, the lines that lead out of them, and the generators there that exceed their outlet."""

    buses: np.ndarray
    lines: np.ndarray
    generators: np.ndarray
    outlet: np.ndarray  # MW by step


def with_export_limits(market: Market) -> Market:
    """Return the market with output above each outlet charged, or `market` itself if none is."""
    if not market.lines:
        return market
    outlet, charge = np.full(market.fleet.power_max.shape, np.inf), np.zeros(market.fleet.power_max.shape)
    floor, overload_price = market.floor.copy(), market.lines.grid.overload_price.copy()
    for pocket in sorted(_pockets(market), key=lambda pocket: pocket.outlet.sum()):
        # Each unit is charged for the narrowest pocket that it lies in.
        if len(generators := pocket.generators[~charge[pocket.generators].any(axis=1)]):
            most = overload_price[pocket.lines].min(axis=0)
            most = np.where(np.isinf(most), _MOST_CHARGE * market.scales.price, most)
            # Spilling keeps half its cost, so that it stays the last resort.
            moved = np.minimum(most, -floor[pocket.buses].max(axis=0) / 2).clip(0)
            moved *= pocket.outlet < market.fleet.power_max[generators].max(axis=0)
            outlet[generators], charge[generators] = pocket.outlet, moved
            floor[pocket.buses] += moved
            overload_price[pocket.lines] -= moved
    if not charge.any():
        return market
    capped = market.with_fleet(_charged(market.fleet, outlet, charge * market.hours)).with_floor(floor)
    if np.array_equal(overload_price, market.lines.grid.overload_price):
        return capped
    return capped.replacing(market.lines, _with_overload_price(market, overload_price))


def _pockets(market: Market) -> Iterator[_Pocket]:
    """Yield the parts of the grid in which some generator is larger than the outlet.

    Where a line may be overloaded, it must be the only way out for a single generator, and nobody else may
    trade behind it. Otherwise others would use the cheaper overload too, and the bound could fall.
    """
    assert market.lines
    grid, fleet = market.lines.grid, market.fleet
    may_be_charged = np.isin(np.arange(len(fleet.zone)), market.unit_at) & ~fleet.non_convex_cost()
    may_be_charged &= (fleet.power_min >= 0).all(axis=1)
    (most_taken, others_trade), at_bus = _what_others_can_take(market), groups(fleet.zone, grid.buses)
    may_be_lost = [np.isin(np.arange(len(grid.capacity)), lost) for lost in grid.lost]
    for buses, lines in _cuts(market):
        if not len(inside := np.concatenate([at_bus[bus] for bus in buses])):
            continue
        load, capacity = market.net_demand[buses].sum(axis=0), _most_export(grid, lines, may_be_lost)
        outlet = capacity + load + most_taken[buses].sum(axis=0)
        if np.isfinite(grid.overload_price[lines]).any():
            is_alone = len(lines) == len(inside) == 1 and not others_trade[buses].any()
            outlet[(np.abs(load) > capacity) | (not is_alone)] = np.inf
        outlet[outlet < 0] = np.inf
        if len(larger := inside[may_be_charged[inside] & (fleet.power_max[inside] > outlet).any(axis=1)]):
            yield _Pocket(buses, lines, larger, outlet)


def _most_export(grid: Grid, lines: np.ndarray, may_be_lost: list[np.ndarray]) -> np.ndarray:
    """Return the MW by step that these lines can carry together, in the base case and any outage."""
    normal, emergency = (
        np.where(grid.in_service[lines], limit[lines], 0)
        for limit in (grid.capacity, grid.emergency_capacity)
    )
    most = normal.sum(axis=0)
    for is_lost, steps in zip(may_be_lost, grid.steps_of, strict=True):
        if is_lost.any():
            cases = [lines >= 0, *(lines != line for line in lines[is_lost[lines]])]
            most[steps] = np.min(
                [most[steps], *(emergency[left][:, steps].sum(axis=0) for left in cases)], axis=0
            )
    return most


def _cuts(market: Market) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield buses with the lines out of them: those behind each bridge, and each bus that has a unit."""
    assert market.lines
    grid, ends = market.lines.grid, market.lines.grid.topologies[0]
    for line, buses in graph.behind_bridges(ends.start, ends.end, grid.reference[:, 0]):
        yield buses, np.array([line])
    ends_at_bus = groups(np.append(ends.start, ends.end), grid.buses)
    for bus in np.unique(market.units.zone):
        if len(ends_at_bus[bus]) > 1:
            yield np.array([bus]), np.unique(ends_at_bus[bus] % len(ends.start))


def _what_others_can_take(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Return the most MW that can be consumed by (bus, time), and the buses where non-generators trade.

    Lines count in neither.
    """
    taken, trades = np.where(market.price_taker[:, None], np.inf, 0 * market.floor), market.price_taker.copy()
    np.add.at(taken, market.fleet.zone, (-market.fleet.power_min).clip(0))
    for participant in market.participants:
        if participant is not market.lines and participant.kind != "generator":
            injection, program = participant.standalone.terms[ENERGY], participant.standalone.program
            entries = injection.matrix.tocoo()
            worst = np.where(entries.data > 0, program.lower[entries.col], program.upper[entries.col])
            least = np.bincount(entries.row, entries.data * np.where(entries.data != 0, worst, 0), taken.size)
            taken -= least.reshape(taken.shape) + injection.const
            has_terms = np.diff(injection.matrix.indptr).reshape(taken.shape) > 0
            trades |= (has_terms | (injection.const != 0)).any(axis=1)
    return taken, trades


def _charged(fleet: Units, outlet: np.ndarray, charge: np.ndarray) -> Units:
    """Add `charge` to the cost of each MW above the outlet, splitting the segment in which that lies."""
    above_minimum = (outlet - fleet.power_min)[..., None]
    ends = np.cumsum(fleet.width, axis=2)
    below = np.clip(above_minimum - (ends - fleet.width), 0, fleet.width)
    is_whole = below == fleet.width
    is_under = np.pad(np.minimum.accumulate(is_whole, axis=2), [(0, 0), (0, 0), (1, 0)], constant_values=True)

    def cut(under: np.ndarray, over: np.ndarray) -> np.ndarray:
        none = np.zeros((*outlet.shape, 1))
        return np.where(is_under, np.concatenate([under, none], 2), np.concatenate([none, over], 2))

    width = cut(below, fleet.width - below)
    slope = cut(fleet.slope, fleet.slope + charge[..., None]) * (width > 0)
    base_cost = fleet.base_cost + charge * (fleet.power_min - outlet).clip(0)
    return fleet._replace(width=width, slope=slope, base_cost=base_cost)


def _with_overload_price(market: Market, price: np.ndarray) -> Lines:
    """Return the lines with this overload price. Where it is 0, the limit is removed."""
    changed = {
        f"line_{name}": np.where(price == 0, np.inf, market.field(f"line_{name}"))
        for name in ("capacity", "emergency_capacity")
    }
    changed["line_overload_price"] = np.where(np.isinf(price), np.nan, price)
    return Lines(market.case.assign({name: (("line", "time"), values) for name, values in changed.items()}))
