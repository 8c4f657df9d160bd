"""A sharper bound for schedules, where a unit stands behind a single line that is smaller than it is.

The hull lets such a unit be partly on at full output, which fits the line on average. No schedule can do
that: whatever it makes above the line's *outlet* (its limit, plus the load behind it) is overloaded or
spilled. So a charge is moved from those two onto the unit's own cost above the outlet. No schedule gets
dearer by that, so the new market's hull value is a lower bound too, and a much closer one. Its prices are
not the market's, and serve the search only.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chp.case import graph
from chp.model.market import Market
from chp.model.priced_rows import ENERGY
from chp.model.units import Units
from chp.participants.grid.lines import Lines


class _Spur(NamedTuple):
    """A line, and the buses behind it in which only one generator trades. The last two are by step."""

    line: int
    buses: np.ndarray
    generator: int
    outlet: np.ndarray  # MW
    charge: np.ndarray  # per MWh


def with_radial_units_capped(market: Market) -> Market:
    """The market itself, if no unit is larger than its outlet."""
    spurs = sorted(_spurs(market), key=lambda spur: -spur.outlet.sum()) if market.lines else []
    narrowest = {spur.generator: spur for spur in spurs}.values()
    if not narrowest:
        return market
    outlet, charge = np.full(market.fleet.power_max.shape, np.inf), np.zeros(market.fleet.power_max.shape)
    floor, of_lines = market.floor.copy(), np.zeros(market.field("line_capacity").shape)
    for spur in narrowest:
        outlet[spur.generator], charge[spur.generator] = spur.outlet, spur.charge
        floor[spur.buses] += spur.charge
        of_lines[spur.line] = spur.charge
    fleet = _charged(market.fleet, outlet, charge * market.hours)
    assert market.lines
    return market.with_fleet(fleet).replacing(market.lines, _discounted(market, of_lines)).with_floor(floor)


def _spurs(market: Market) -> Iterator[_Spur]:
    assert market.lines
    grid, fleet = market.lines.grid, market.fleet
    is_secured = np.array([len(each) > 0 for each in grid.lost])[grid.topology_of]
    limit = np.minimum(grid.capacity, np.where(is_secured, grid.emergency_capacity, np.inf))
    candidates = np.isin(np.arange(len(fleet.zone)), market.unit_at) & ~fleet.non_convex_cost()
    others_trade, ends = _where_others_trade(market), grid.topologies[0]
    for line, buses in graph.behind_bridges(ends.start, ends.end, grid.reference[:, 0]):
        inside = np.flatnonzero(np.isin(fleet.zone, buses))
        if len(inside) != 1 or not candidates[inside[0]] or others_trade[buses].any():
            continue
        load = market.net_demand[buses].sum(axis=0)
        outlet = limit[line] + load
        binds = (outlet < fleet.power_max[inside[0]]) & (np.abs(load) <= limit[line])
        # Spilling keeps half its cost, so that it stays the last resort.
        charge = np.minimum(grid.overload_price[line], -market.floor[buses].max(axis=0) / 2).clip(0) * binds
        if charge.any():
            yield _Spur(line, buses, int(inside[0]), outlet, charge)


def _where_others_trade(market: Market) -> np.ndarray:
    """The buses at which anyone but generators and lines may take or give power."""
    trades = market.price_taker.copy()
    for participant in market.participants:
        if participant is not market.lines and participant.kind != "generator":
            injection = participant.own.terms[ENERGY]
            trades |= np.diff(injection.matrix.indptr).reshape(len(trades), -1).any(
                axis=1
            ) | injection.const.any(axis=1)
    return trades


def _charged(fleet: Units, outlet: np.ndarray, charge: np.ndarray) -> Units:
    """Each MW above the outlet costs `charge` more. The segment in which the outlet lies is cut in two."""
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


def _discounted(market: Market, charge: np.ndarray) -> Lines:
    """The lines with their overloads cheaper by `charge`. One that costs nothing is no limit."""
    price = market.field("line_overload_price") - charge
    changed = {
        f"line_{name}": np.where(price == 0, np.inf, market.field(f"line_{name}"))
        for name in ("capacity", "emergency_capacity")
    }
    changed["line_overload_price"] = price
    return Lines(market.case.assign({name: (("line", "time"), each) for name, each in changed.items()}))
