"""O'Neill's rule (1.2): the duals of the dispatch of one commitment."""

import xarray as xr

from chp.methods.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.oracle.fleet import Oracle
from chp.pricing.duals import dual_prices
from chp.pricing.rule import Rule
from chp.scheduling.dispatch import commitment_of, dispatch


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    model, schedule = CommitmentProgram(oracle.market), request.schedule
    assert schedule is not None
    is_users_own = schedule.attrs["status"] == "given"
    program = model.keeping_off(schedule["commitment"].values > 0.5) if is_users_own else None
    found = dispatch(model, commitment_of(schedule, model), program).require("the dispatch of the commitment")
    return dual_prices(oracle, model, found.x, found.row_dual, rule="fixed-commitment", status="optimal")


RULE = Rule(prices, quantities="schedule", schedule="priced")
