"""The relative gap between the bounds on the hull value, at which a search for prices stops."""

import numpy as np

from chp.errors import SolverError
from chp.model.market import Market
from chp.model.rough_prices import typical_price

# Bounds that differ by less than this share of the money changing hands are equal but for rounding.
EQUAL_BOUNDS_SHARE = 1e-12
# A relative gap says nothing of a value of 0. Bounds that both lie within this share of that money prove it.
_ZERO_VALUE = 2e-9
# The MW that rounding may leave out of balance beside a huge unit. The upper bound prices them at the cap.
_IMBALANCE_NOISE = 1e-10

_CROSSED_BOUNDS_SHARE = 1e-6  # of the turnover, by which the lower bound may exceed the upper


def turnover(market: Market, prices: np.ndarray) -> float:
    """Return what consumers pay, plus a typical member's revenue to give a market without demand a scale."""
    revenue = typical_price(market, prices) * market.scales.size * market.hours.sum()
    return float(np.abs(prices) @ np.abs(market.payment) + revenue)


def relative_gap(market: Market, prices: np.ndarray, lower: float, upper: float) -> float:
    """Return the gap (3.13), less rounding, so that a hull value of 0 can be certified too."""
    money = turnover(market, prices)
    excess = upper - lower - EQUAL_BOUNDS_SHARE * money
    if excess <= 0 or max(abs(lower), abs(upper)) <= _ZERO_VALUE * money:
        return 0.0
    return np.inf if upper in (0, np.inf) else float(excess / abs(upper))


def require_order(market: Market, prices: np.ndarray, lower: float, upper: float) -> None:
    """Raise if the bounds cross by more than tolerances explain. Their gap of 0 would prove nothing."""
    at_the_cap = _IMBALANCE_NOISE * market.price_cap * market.hours.sum()
    if lower - upper > _CROSSED_BOUNDS_SHARE * (turnover(market, prices) + abs(lower)) + at_the_cap:
        raise SolverError(f"the lower bound {lower:.10g} has passed the upper bound {upper:.10g}")
