"""Fast-start pricing: MISO's approximate extended LMP, as UnitCommitment.jl has it.

The schedule's commitment stays. But a fast-start unit may run from zero in the steps where it is on: its
first `power_min` MW cost their average, and each of its MW carries a part of its start. The prices are the
duals of that dispatch.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chp.errors import Problem
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.units import Units
from chp.oracle.fleet import Oracle
from chp.pricing.changed_fleets import only_while_on, scheduled_commitment, without_minimum
from chp.pricing.duals import faults_as_duals, priced_schedule
from chp.pricing.rule import PricingRule, only_when_named
from chp.results.user_input import price_vector
from chp.scheduling.dispatch import dispatch, holding_choices
from chp.scheduling.outcome import require_solution
from chp.solver.highs import Solution
from chp.solver.program import Program


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    assert request.schedule is not None
    model, program, found = _dispatch(oracle.market, request.schedule)
    found = moderated_duals(model, program, found)
    vector, solved = model.prices(found.row_dual), model.solved(found.x, found)
    return priced_schedule(oracle, request.schedule, vector, solved, rule="fast-start", status=found.status)


def _dispatch(market: Market, schedule: xr.Dataset) -> tuple[CommitmentProgram, Program, Solution]:
    on = scheduled_commitment(market, schedule)
    fleet = _with_fixed_costs_spread(
        only_while_on(market.fleet, on)._replace(must_on=on), is_fast_start(market)
    )
    model = CommitmentProgram(market.with_fleet(fleet))
    program, found = dispatch(model, on[model.market.unit_at], holding_choices(model, schedule))
    return model, program, require_solution(model, found, "the dispatch of the fast-start rule")


def is_fast_start(market: Market) -> np.ndarray:
    marked = market.field("fast_start")
    longest = np.maximum(market.field("min_up_time"), market.field("min_down_time"))
    return np.where(np.isnan(marked), longest <= 1, marked == 1) & market.field("committable")


def _with_fixed_costs_spread(fleet: Units, fast: np.ndarray) -> Units:
    """Let the `fast` units run from zero, with their fixed costs in their marginal costs.

    The cost of the hottest start is spread over `power_max` and the minimum run.
    """
    freed = fleet.power_min * fast[:, None]
    fleet = without_minimum(fleet, freed, np.divide(fleet.base_cost, freed, out=0 * freed, where=freed > 0))
    start = (fleet.startup_cost + fleet.type_cost[:, :1]) * fast[:, None] / fleet.min_up[:, None]
    per_megawatt = np.divide(start, fleet.power_max, out=0 * start, where=fleet.power_max > 0)
    slope = (fleet.slope + per_megawatt[..., None]) * (fleet.width > 0)
    # Its first MW are often its dearest, and an LP takes the cheapest first.
    order = np.argsort(slope * fast[:, None, None], axis=2, kind="stable")
    return fleet._replace(
        width=np.take_along_axis(fleet.width, order, 2), slope=np.take_along_axis(slope, order, 2)
    )


def _faults(oracle: Oracle, result: xr.Dataset) -> Iterator[Problem]:
    model, program, _ = _dispatch(oracle.market, result)
    return faults_as_duals(model, program, price_vector(oracle.market, result))


RULE = PricingRule(
    prices, quantities="schedule", schedule="priced", by_default=only_when_named, faults=_faults
)
