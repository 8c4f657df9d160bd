"""Prices that need no solver: a first guess for a search, and a scale for tolerances."""

import numpy as np

from chp.model.abilities import Offers
from chp.model.algebra import groups
from chp.model.market import Market
from chp.model.scales import NEGLIGIBLE_SHARE
from chp.model.units import Units

Stack = tuple[np.ndarray, np.ndarray, float]  # the costs and MW of one step's offers, and the MW in demand


def merit_order_prices(market: Market) -> np.ndarray:
    """Return a copper-plate price for each step, with every unit offering at its lowest average cost."""
    cost, width = _offers(market.fleet)
    wanted = market.net_demand.sum(axis=0) + market.field("requirement_quantity").max(axis=0, initial=0) / 2
    stacks = list(zip(cost, width, wanted, strict=True))
    for offers in market.offers:
        by_step = zip(stacks, groups(offers.step, len(wanted)), strict=True)
        stacks = [_with_offers(stack, offers, in_step) for stack, in_step in by_step]
    negligible = NEGLIGIBLE_SHARE * market.scales.load
    price = np.array([_clearing_cost(*stack, negligible) for stack in stacks]) / market.hours
    return np.clip(market.with_energy(np.zeros(len(market.side)), price), *likely_bounds(market))


def likely_bounds(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """Return the market's `price_bounds`, with energy capped at the zones' highest lost-load price."""
    floor, cap = market.price_bounds
    shedding = market.lost_load_price[~market.price_taker].max(axis=0, initial=market.floor.max())
    return floor, np.clip(market.with_energy(cap, shedding), floor, cap)


def typical_price(market: Market, prices: np.ndarray) -> float:
    """Return a scale for money. It sets tolerances and first steps, never the answer."""
    return market.scales.of_prices(market.energy(prices))


def _offers(fleet: Units) -> tuple[np.ndarray, np.ndarray]:
    """Return the offers' cost and MW by (time, offer): each unit's minimum output, then its segments."""
    steps = fleet.power_min.shape[1]
    forced = fleet.must_on | (fleet.power_min < 0)
    average = np.where(forced, -np.inf, _lowest_average_cost(fleet))[..., None]
    cost = np.concatenate([average, np.maximum(fleet.slope, average)], axis=2)
    width = np.concatenate([fleet.power_min[..., None], fleet.width], axis=2) * fleet.may_on[..., None]
    return cost.transpose(1, 0, 2).reshape(steps, -1), width.transpose(1, 0, 2).reshape(steps, -1)


def _with_offers(stack: Stack, offers: Offers, in_step: np.ndarray) -> Stack:
    """Add one step's offers to its stack. A purchase counts as demand, plus an offer to do without it."""
    (cost, width, wanted), sign, quantity = stack, offers.sign[in_step], offers.quantity[in_step]
    return (
        np.append(cost, sign * offers.cost[in_step]),
        np.append(width, quantity),
        wanted + quantity[sign < 0].sum(),
    )


def _lowest_average_cost(fleet: Units) -> np.ndarray:
    """Return each generator's lowest average cost per MW over its output range, by (generator, time).

    A start is spread over the minimum run, or over a quarter of the horizon if that is longer.
    """
    run = np.maximum(fleet.min_up[:, None], fleet.power_min.shape[1] / 4)
    start = (fleet.startup_cost + fleet.type_cost[:, :1]) * ~fleet.initial_on[:, None]
    spent = (fleet.base_cost + start / run)[..., None] + np.cumsum(fleet.width * fleet.slope, axis=2)
    output = fleet.power_min[..., None] + np.cumsum(fleet.width, axis=2)
    return np.divide(spent, output, out=np.full(spent.shape, np.inf), where=output > 0).min(axis=2)


def _clearing_cost(cost: np.ndarray, width: np.ndarray, demand: float, negligible: float) -> float:
    """Return the cost of the offer that meets the last MW, or of the dearest if they do not suffice."""
    offered = np.flatnonzero(np.abs(width) >= negligible)
    order = offered[np.argsort(cost[offered])]
    priced = np.isfinite(cost[order])
    if not priced.any():
        return 0.0
    marginal = np.searchsorted(np.cumsum(width[order])[priced], demand)
    return float(cost[order[priced][min(marginal, priced.sum() - 1)]])
