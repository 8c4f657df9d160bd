"""The scales of money and of MW, which set a solver's units and the allowances for rounding.

They come from medians over the members that matter beside the load. So one member of 1e-8 MW or of 1e9 MW,
or one that is nearly free or never worth running, leaves them where they were.
"""

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.model.units import Units

# A member is negligible below the first multiple of the load, and oversized above the second.
NEGLIGIBLE_SHARE, OVERSIZED_SHARE = 1e-6, 100
# How many times the scale of prices may lie above or below the members' median cost.
_PRICE_SPREAD = 1e3
_ENOUGH_PRICES = 20_000  # of more, a sample gives the median


class Scales:
    """`load` is the MW that change hands in a step, and `size` the MW of a typical member."""

    def __init__(self, case: xr.Dataset, fleet: Units) -> None:
        sizes, costs = _sizes_and_costs(case, fleet)
        self.load = _load(case) or _load_without_demand(sizes[sizes > 0])
        self.size = self.typical(sizes)
        dearest = np.fmin(arrays.values(case, "lost_load_price"), float(case["price_cap"])).max()
        costs = np.minimum(costs, dearest)
        costs = np.sort(costs[(sizes >= NEGLIGIBLE_SHARE * self.load) & (costs > 0)])
        costs = costs if len(costs) else np.array([float(case["price_cap"]) / 100])
        # Of two members, either may be the odd one.
        lower_median, self.price = costs[(len(costs) - 1) // 2], float(costs[len(costs) // 2])
        self._price_range = (self.price / _PRICE_SPREAD, lower_median * _PRICE_SPREAD)

    def typical(self, sizes: np.ndarray) -> float:
        """Return the median of the sizes (MW) that are not negligible, but no more than the load."""
        sizes = np.sort(sizes[sizes >= NEGLIGIBLE_SHARE * self.load])
        return float(min(sizes[len(sizes) // 2], self.load)) if len(sizes) else self.load

    def of_prices(self, prices: np.ndarray) -> float:
        """Return the median size of the nonzero prices, held within reach of the members' median cost."""
        lowest, highest = self._price_range
        prices = prices.ravel()[:: 1 + prices.size // _ENOUGH_PRICES]
        median = np.median(np.abs(prices[prices != 0])) if prices.any() else self.price
        return float(max(min(median, highest), lowest))


def _load(case: xr.Dataset) -> float:
    """Return the peak of net demand plus reserve, plus the mean volume that a book could clear."""
    fixed = np.abs(arrays.values(case, "demand") - arrays.values(case, "exogenous_supply")).sum(axis=0)
    reserve = arrays.values(case, "requirement_quantity").sum(axis=0)
    quantity, sells = arrays.values(case, "tranche_quantity"), arrays.values(case, "tranche_side") == "sell"
    return float((fixed + reserve).max() + min(quantity[sells].sum(), quantity[~sells].sum()) / len(fixed))


def _sizes_and_costs(case: xr.Dataset, fleet: Units) -> tuple[np.ndarray, np.ndarray]:
    """Return the MW of each generator, bid and tranche, and its absolute cost per MWh at full output."""
    output = np.maximum(fleet.power_max, -fleet.power_min)
    energy = output @ arrays.hours(case)
    spent = np.abs(fleet.base_cost + (fleet.width * fleet.slope).sum(axis=2)).sum(axis=1)
    spent = np.where(spent > 0, spent, fleet.startup_cost.max(axis=1) + fleet.type_cost[:, 0])
    sizes = [
        output.max(axis=1),
        arrays.values(case, "bid_quantity").max(axis=1),
        arrays.values(case, "tranche_quantity"),
    ]
    costs = [
        np.divide(spent, energy, out=np.zeros(len(spent)), where=energy > 0),
        np.abs(arrays.values(case, "bid_price")).mean(axis=1),
        np.abs(arrays.values(case, "tranche_price")),
    ]
    return np.concatenate(sizes), np.concatenate(costs)


def _load_without_demand(sizes: np.ndarray) -> float:
    """Return the median size. Of two middle ones either may be an outlier, so take that nearer to 100 MW."""
    middle = np.sort(sizes)[[(len(sizes) - 1) // 2, len(sizes) // 2]] if len(sizes) else np.ones(1)
    return float(middle[np.abs(np.log(middle / 100)).argmin()])
