"""The duals of the LP relaxation of the commitment model: the usual approximation of hull prices."""

import xarray as xr

from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.oracle.fleet import Oracle
from chp.pricing.duals import dual_prices
from chp.pricing.relaxation import practical_size, solve_relaxation
from chp.pricing.rule import PricingRule, has_more_than_a_book


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    model = CommitmentProgram(oracle.market, request.formulation)
    found = solve_relaxation(model, request, "relaxed")
    return dual_prices(oracle, model, found, rule="relaxed", status="optimal")


RULE = PricingRule(
    prices, quantities="relaxed", practical_size=practical_size, by_default=has_more_than_a_book
)
