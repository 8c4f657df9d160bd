"""Where a search begins."""

import numpy as np

from chp.budget import Budget
from chp.model.algebra import membership
from chp.model.market import Market
from chp.oracle.fleet import Oracle

_MOST_ROUNDS = 40


def merit_order_prices(market: Market) -> np.ndarray:
    """One copper-plate price in each step, with every unit offering at its lowest average cost."""
    fleet, hours = market.fleet, market.hours
    forced = fleet.must_on | (fleet.power_min < 0)
    output = fleet.power_min[..., None] + np.cumsum(fleet.width, axis=2)
    starts = (fleet.startup_cost + fleet.type_cost[:, :1]) * ~fleet.initial_on[:, None]
    fixed = fleet.base_cost + starts / np.maximum(fleet.min_up[:, None], len(hours) / 4)
    spent = fixed[..., None] + np.cumsum(fleet.width * fleet.slope, axis=2)
    average = np.divide(spent, output, out=np.full(spent.shape, np.inf), where=output > 0).min(axis=2)
    average = np.where(forced, -np.inf, average)[..., None]
    cost = np.concatenate([average, np.maximum(fleet.slope, average)], axis=2)
    width = np.concatenate([fleet.power_min[..., None], fleet.width], axis=2) * fleet.may_on[..., None]
    cost, width = (each.transpose(1, 0, 2).reshape(len(hours), -1) for each in (cost, width))

    price = np.zeros(len(hours))
    for step, demand in enumerate(market.net_demand.sum(axis=0) + market.required.max(axis=0, initial=0) / 2):
        offered = np.flatnonzero(width[step] != 0)
        order = offered[np.argsort(cost[step, offered])]
        priced = np.isfinite(cost[step, order])
        if priced.any():
            marginal = np.searchsorted(np.cumsum(width[step, order])[priced], demand)
            price[step] = cost[step, order[priced][min(marginal, priced.sum() - 1)]] / hours[step]
    prices = market.join(np.broadcast_to(price, market.net_demand.shape), np.zeros(market.required.shape))
    return np.clip(prices, *market.price_bounds)


def nudged(oracle: Oracle, prices: np.ndarray, step: float, budget: Budget) -> tuple[np.ndarray, float]:
    """Better copper-plate prices from the oracle alone, and the size of the last steps.

    Each price moves against its imbalance, by a step that grows while the sign holds and halves
    when it flips. With many units that comes close for the cost of one or two master solves, and
    close to the optimum few units need more than one cut.
    """
    market = oracle.market
    rounds = min(_MOST_ROUNDS, len(oracle.distinct) // 8) if oracle.is_quick else 0
    modelled = ~market.price_taker
    steps, before = np.full(len(prices), step), np.zeros(len(prices))
    for _ in range(rounds):
        if budget.spent:
            break
        plans, worth = oracle.respond(prices), market.worth(prices)
        sold = (membership(oracle.zone, len(worth)) * oracle.count) @ plans.quantity.reshape(
            len(plans.unit), -1
        )
        energy, reserve = market.split(market.payment - sold.ravel() @ market.worth_matrix)
        energy = energy - market.hours * sum(each.rough_supply(worth[:, 0]) for each in market.participants)
        direction = np.sign(market.join(np.broadcast_to(energy[modelled].sum(axis=0), energy.shape), reserve))
        moved = np.clip(prices + direction * steps, *market.price_bounds) != prices
        steps *= np.select([direction * before < 0, moved & (direction * before > 0)], [0.5, 1.2], 1.0)
        before = np.where(direction * before < 0, 0, direction)
        prices = np.clip(prices + before * steps, *market.price_bounds)
    last = market.split(steps)[0][modelled]
    return prices, 3 * float(np.median(last)) if rounds and last.size else step


def typical_price(market: Market, prices: np.ndarray) -> float:
    """A scale for money. It sets tolerances and first steps, never the answer."""
    energy = np.abs(market.split(prices)[0])
    sample = energy if energy.any() else np.abs(market.fleet.slope / market.hours[:, None])
    return float(np.median(sample[sample > 0])) if sample.any() else market.price_cap / 100
