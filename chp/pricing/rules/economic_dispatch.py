"""Marginal prices (1.1), as if every plant were convex. The rest of the market stays as it is."""

import numpy as np
import xarray as xr

from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.units import Units
from chp.model.units_of_case import reserve_offers
from chp.oracle.fleet import Oracle
from chp.pricing.changed_fleets import marginal_cost_at_minimum, without_minimum
from chp.pricing.duals import dual_prices
from chp.pricing.relaxation import solve_relaxation
from chp.pricing.rule import PricingRule, has_more_than_a_book


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    model = CommitmentProgram(oracle.market.with_fleet(_made_convex(oracle.market)))
    found = solve_relaxation(model, request, "economic-dispatch")
    return dual_prices(oracle, model, found, rule="economic-dispatch", status="optimal")


RULE = PricingRule(prices, quantities="relaxed", by_default=has_more_than_a_book)


def _made_convex(market: Market) -> Units:
    """Return the fleet without fixed costs, ramps, minimum times, or minimum output unless it must run."""
    must_run = market.fleet.may_on & (market.field("must_run") | ~market.field("committable")[:, None])
    fleet = _without_switching(_without_minimum(market, must_run))
    offers = reserve_offers(market.case, market.wanted, fleet.power_min, fleet.power_max)
    return fleet._replace(must_on=must_run, may_on=must_run | (fleet.power_max > 0), **offers)


def _without_minimum(market: Market, must_run: np.ndarray) -> Units:
    """Remove the minimum output, and cost the output below it like the first MW above it."""
    slope = marginal_cost_at_minimum(market)
    fleet = without_minimum(market.fleet, np.where(must_run, 0.0, market.fleet.power_min), slope)
    return fleet._replace(base_cost=slope * fleet.power_min)


def _without_switching(fleet: Units) -> Units:
    """Remove all that ties a step to the one before: ramps, minimum times, and start and stop costs."""
    unlimited, one = np.full(len(fleet.zone), np.inf), np.ones_like(fleet.min_up)
    return fleet._replace(
        **{name: 0 * getattr(fleet, name) for name in ("startup_cost", "shutdown_cost", "type_cost")},
        **dict.fromkeys(("ramp_up", "ramp_down", "initial_power"), unlimited),
        **dict.fromkeys(("startup_limit", "shutdown_limit", "shutdown_power_limit"), unlimited),
        **dict.fromkeys(("start_types", "min_up", "min_down"), one),
        **dict.fromkeys(("startup_floor", "shutdown_floor"), np.zeros(len(one))),
        initial_on=np.ones_like(fleet.initial_on),
    )
