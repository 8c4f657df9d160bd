"""The intuitive patch: no exchange in a flow-based region may run from a dearer zone to a cheaper one.

Such an exchange happens where it relieves a branch. The patch takes that credit away: in a step with
such an exchange, a binding branch counts only the exchanges that load it. This restricts the network
itself, so schedules and prices must both be found on the patched market.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.hull.request import Request
from chp.model.algebra import membership
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.flow_based import FlowBased
from chp.results.noise import POWER_NOISE
from chp.results.user_input import starting_from
from chp.solver.highs import LiveModel
from chp.solver.program import Program

_PRICE_DIFFERENCE_SHARE = 1e-7  # of the largest price: a smaller difference across a border is none
_POSITION_SLACK_SHARE = 1e-9


def with_intuitive_patch(
    market: Market, request: Request, prices_of: Callable[[Oracle, Request], xr.Dataset]
) -> tuple[Market, xr.Dataset]:
    """Price, patch and price again until every step is intuitive. Returns the patched market too."""
    while True:
        result = prices_of(request.oracle_for(market), request)
        network = next(iter(market.having(FlowBased)), None)
        if network is None or not len(network.branch):
            return market, result
        result["patched"] = (("branch", "time"), network.patched)
        if result.attrs["status"] != "optimal" or not (offending := _non_intuitive(network, result)).any():
            return market, result
        if not (rows := _rows_to_patch(network, result, offending)).any():
            return market, result.assign_attrs(status="stalled")
        market = Market(market.case, market.extensions, network.patched | rows)
        request = starting_from(market, request, result)


def _rows_to_patch(network: FlowBased, result: xr.Dataset, offending: np.ndarray) -> np.ndarray:
    """Mark branches in the offending regions and steps: the priced ones, or else the full, or else all."""
    candidates = offending[network.branch_region] & network.present & ~network.patched
    priced = candidates & (result["branch_congestion_price"].values > 0)
    # A branch at its margin may have a price of 0 where prices are not unique.
    full = candidates & (result["branch_flow"].values >= network.ram - POWER_NOISE)
    if priced.any():
        return priced
    return full if full.any() else candidates


def _non_intuitive(network: FlowBased, result: xr.Dataset) -> np.ndarray:
    """Mark by (region, step) where the net positions need an exchange from a dearer zone to a cheaper."""
    prices, position = (result[name].values[network.inside] for name in ("energy_price", "region_position"))
    against = (
        prices[network.exporter] > prices[network.importer] + _PRICE_DIFFERENCE_SHARE * np.abs(prices).max()
    )
    slack, none = _POSITION_SLACK_SHARE * (1 + np.abs(position).max()), np.zeros(against.size)
    least_against = Program(
        cost=against.ravel() * 1.0,
        lower=none,
        upper=none + np.inf,
        integer=none > 0,
        matrix=sp.csr_array(sp.kron(network.exports, sp.eye_array(len(network.time)))),
        row_lower=position.ravel() - slack,
        row_upper=position.ravel() + slack,
    )
    found = LiveModel(least_against).solve()
    if found.status == "infeasible":
        raise InputError(
            Problem("the borders do not connect the zones of their region", "border_from"),
            arrays.source(network.case),
        )
    by_region = membership(network.region_of[network.exporter], len(network.region))
    return by_region @ (found.require("the exchanges").x.reshape(against.shape) * against) > 1e3 * slack
