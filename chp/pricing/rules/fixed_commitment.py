"""O'Neill's rule (1.2): the duals of the dispatch of one commitment."""

import xarray as xr

from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.oracle.fleet import Oracle
from chp.pricing.duals import dual_prices
from chp.pricing.rule import PricingRule
from chp.scheduling.dispatch import commitment_of, dispatch, holding_choices
from chp.scheduling.given import was_given
from chp.scheduling.outcome import require_solution


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    model, schedule = CommitmentProgram(oracle.market), request.schedule
    assert schedule is not None
    # A user's own schedule may keep off a generator that the model keeps on.
    program = model.keeping_off(schedule["commitment"].values > 0.5) if was_given(schedule) else None
    program, found = dispatch(
        model, commitment_of(schedule, model), holding_choices(model, schedule, program)
    )
    found = moderated_duals(model, program, require_solution(model, found, "the dispatch of the commitment"))
    return dual_prices(oracle, model, found, rule="fixed-commitment", status=found.status)


RULE = PricingRule(prices, quantities="schedule", schedule="priced")
