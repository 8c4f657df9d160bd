"""The relative gap between the bounds on the hull value, at which a search for prices stops."""

import numpy as np

from chp.errors import SolverError
from chp.model.market import Market
from chp.model.rough_prices import typical_price

# Bounds that differ by less than this share of the money changing hands are equal but for rounding.
ROUNDING = 1e-12


def relative_gap(market: Market, prices: np.ndarray, lower: float, upper: float) -> float:
    """(3.13), less rounding, so that a hull value of 0 can be certified too."""
    # The smallest generator gives a market without demand a scale. The largest may be an idle 1e9 MW.
    least_energy = market.generator_sizes[:1].sum() * market.hours.mean()
    turnover = np.abs(prices) @ np.abs(market.payment) + typical_price(market, prices) * least_energy
    excess = upper - lower - ROUNDING * turnover
    return 0.0 if excess <= 0 else np.inf if upper in (0, np.inf) else float(excess / abs(upper))


def require_order(market: Market, prices: np.ndarray, lower: float, upper: float) -> None:
    """Bounds that cross by more than any tolerance explains prove nothing, though their gap would be 0."""
    all_output = market.generator_sizes.sum() * market.hours.sum()
    size = np.abs(prices) @ np.abs(market.payment) + typical_price(market, prices) * all_output + abs(lower)
    if lower - upper > 1e-6 * size:
        raise SolverError(f"the lower bound {lower:.10g} has passed the upper bound {upper:.10g}")
