"""The pricing rules. A new one is a function of (market, request) and a line here."""

from collections.abc import Callable

import xarray as xr

from chp.market.request import Request
from chp.market.rules.convex_hull import hull_prices
from chp.market.rules.linear import economic_dispatch, fixed_commitment, relaxed
from chp.market.rules.primal_dual import primal_dual_prices
from chp.model.market import Market

RULES: dict[str, Callable[[Market, Request], xr.Dataset]] = {
    "convex-hull": hull_prices,
    "economic-dispatch": economic_dispatch,
    "fixed-commitment": fixed_commitment,
    "relaxed": relaxed,
    "primal-dual": primal_dual_prices,
}
