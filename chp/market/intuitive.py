"""The intuitive patch: no exchange in a flow-based region may run from a dearer zone to a cheaper one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.market import results
from chp.market.request import Request
from chp.model.algebra import membership
from chp.model.highs import LiveModel
from chp.model.market import Market
from chp.model.participants.flow_based import FlowBased
from chp.model.program import Program

Rule = Callable[[Market, Request], xr.Dataset]


def with_intuitive_patch(market: Market, request: Request, rule: Rule) -> tuple[Market, xr.Dataset]:
    """Patch the branches that bind in a non-intuitive step, and solve again until there is none."""
    while True:
        result = rule(market, request)
        network = next((each for each in market.participants if isinstance(each, FlowBased)), None)
        if network is None or not len(network.branch):
            return market, result
        result["patched"] = (("branch", "time"), network.patched)
        if result.attrs["status"] != "optimal":
            return market, result
        prices = result["energy_price"].values[network.inside]
        close = 1e-7 * np.abs(prices).max()
        against = _non_intuitive(network, prices, result["region_position"].values[network.inside], close)
        if not against.any():
            return market, result
        candidates = against[network.branch_region] & network.present & ~network.patched
        binding = candidates & (result["branch_congestion_price"].values > 0)
        # A branch at its margin may have a price of 0 where prices are not unique.
        full = candidates & (result["branch_flow"].values >= network.ram - 1e-6)
        new = next((each for each in (binding, full, candidates) if each.any()), None)
        if new is None:
            return market, result.assign_attrs(status="stalled")
        market = Market(market.case, market.extensions, network.patched | new)
        request = replace(request, start=results.price_vector(market, result))


def _non_intuitive(network: FlowBased, prices: np.ndarray, position: np.ndarray, close: float) -> np.ndarray:
    """By region and step: whether the net positions can cross the borders only against a price."""
    steps = len(network.time)
    against = prices[network.exporter] > prices[network.importer] + close
    matrix = sp.csr_array(sp.kron(network.exports, sp.eye_array(steps)))
    slack = 1e-9 * (1 + np.abs(position).max())
    lower = np.zeros(against.size)
    program = Program(
        against.ravel() * 1.0,
        lower,
        lower + np.inf,
        lower > 0,
        matrix,
        position.ravel() - slack,
        position.ravel() + slack,
    )
    found = LiveModel(program).solve()
    if not found.found:
        raise InputError(
            Problem("the borders do not connect the zones of their region", "border_from"),
            arrays.source(network.case),
        )
    by_region = membership(network.region_of[network.exporter], len(network.region))
    return by_region @ (found.x.reshape(against.shape) * against) > 1e3 * slack
