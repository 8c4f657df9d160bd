"""What a solution's imbalances say about it. `unserved` is in MW and laid out like prices."""

import numpy as np

from chp.case import arrays
from chp.errors import InfeasibleError, Problem
from chp.model.grid.limits import Limits
from chp.model.market import Market


def beyond_demand(market: Market, unserved: np.ndarray) -> np.ndarray:
    """By (zone, time), the MW that are missing even with all load shed. Rounding counts as none."""
    missing = market.split(unserved)[0] - market.sheddable
    return np.where(missing > _rounding(market), missing, 0.0)


def infeasible(market: Market, missing: np.ndarray) -> InfeasibleError:
    text = "no feasible schedule: with all load shed, {:.6g} MW are still missing"
    cause = " for storage, links, exogenous_supply or a power_min below 0"
    problems = list(
        arrays.locate(market.case, "demand", missing > 0, lambda at: text.format(missing[at]) + cause)
    )
    whole = Problem("no feasible schedule balances every zone, even with all load shed", "demand")
    return InfeasibleError(problems or whole, arrays.source(market.case))


def needlessly_extreme(
    market: Market, prices: np.ndarray, unserved: np.ndarray, limits: Limits
) -> np.ndarray:
    """Which prices stand at the floor with nothing spilled, or at or past the cap with nothing shed at it.

    A lost-load price counts as the cap, but not in the steps of priced `limits`, which carry prices past it.
    """
    is_congested = np.isin(np.arange(len(market.time)), limits.step) & ~market.price_taker[:, None]
    cap = np.where(is_congested, market.price_cap, market.lost_load_price)
    lowest, highest = market.price_bounds[0], market.join(cap, market.penalty)
    close, rounding = 1e-9 * np.abs(highest), _rounding(market)
    is_energy = np.arange(len(prices)) < market.net_demand.size
    at_floor = is_energy & (prices <= lowest + close) & (unserved > -rounding)
    at_cap = (prices >= highest - close) & ((unserved < rounding) | (prices > highest + close))
    return (at_floor | at_cap) & (lowest < highest)


def _rounding(market: Market) -> float:
    return 1e-7 + 1e-9 * float(np.abs(market.net_demand).max())
