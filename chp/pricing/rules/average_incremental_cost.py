"""Average incremental cost pricing (Stevens, O'Neill and Papavasiliou, 2025: definition 3, option A*).

The prices are the duals of an LP in which the schedule may only shrink. Each commitment, start and stop lies
between 0 and its scheduled value, and each output is at most that commitment times its scheduled output, plus
a little. So the last MW saves a part of some unit's fixed costs, and its price covers them. There is no
minimum output.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.errors import Problem
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.model.abilities import CappedSupply
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.units import Units
from chp.oracle.fleet import Oracle
from chp.pricing import changed_fleets
from chp.pricing.duals import faults_as_duals, priced_schedule
from chp.pricing.rule import PricingRule, only_when_named
from chp.results.accounts import sold_by_generators
from chp.results.user_input import price_vector
from chp.scheduling.outcome import require_solution
from chp.solver.program import Program

_SLACK = 1e-3  # MW


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    assert request.schedule is not None
    model, program = _shrinking(oracle.market, request.schedule)
    live = model.solver(program, reduced=True)
    found = moderated_duals(
        model, program, require_solution(model, live.solve(), "the LP of average incremental costs")
    )
    vector, solved = model.prices(found.row_dual), model.solved(found.x, found)
    return priced_schedule(
        oracle, request.schedule, vector, solved, rule="average-incremental-cost", status="optimal"
    )


def _shrinking(market: Market, schedule: xr.Dataset) -> tuple[CommitmentProgram, Program]:
    power, on = schedule["power"].values, changed_fleets.scheduled_commitment(market, schedule)
    model = CommitmentProgram(market.with_fleet(changed_fleets.only_while_on(_from_zero(market, power), on)))
    program, market = model.program.relaxed(), model.market
    if len(market.unit_at):
        sold = sold_by_generators(market, schedule)
        program = _units_at_most(model, program, on[market.unit_at], sold[market.unit_at])
    for participant in market.having(CappedSupply):
        program = participant.supplying_at_most(program, schedule, _SLACK)
    return model, program


def _from_zero(market: Market, power: np.ndarray) -> Units:
    """Return the fleet without minimum outputs. Non-convex costs become their average as scheduled."""
    freed = market.fleet.power_min * market.field("committable")[:, None]
    # Output below the minimum costs its average there. Where that is above the next MW's cost, the difference
    # stays a cost of being on, which the LP spreads over the scheduled output all the same.
    at_minimum = np.divide(market.fleet.base_cost, freed, out=np.full(freed.shape, np.inf), where=freed > 0)
    slope = np.minimum(at_minimum, changed_fleets.marginal_cost_at_minimum(market))
    fleet = changed_fleets.without_minimum(market.fleet, freed, slope)
    above = power - fleet.power_min
    variable_cost = fleet.costs(fleet.may_on, power)["running"] - fleet.base_cost * fleet.may_on
    average = np.divide(variable_cost, above, out=fleet.first_slope(), where=above > _SLACK)
    non_convex = fleet.non_convex_cost()[:, None, None] & (fleet.width > 0)
    no_floor = np.zeros(len(power))
    return fleet._replace(
        slope=np.where(non_convex, average[..., None], fleet.slope),
        startup_floor=no_floor,
        shutdown_floor=no_floor,
    )


def _units_at_most(model: CommitmentProgram, program: Program, on: np.ndarray, sold: np.ndarray) -> Program:
    """Limit the units' starts, stops, energy and spinning reserve to those of the schedule.

    `sold` is by (unit, product, time).
    """
    switch = np.diff(on.astype(int), prepend=model.market.units.initial_on[:, None])
    may_stop = (switch < 0) | (np.arange(on.shape[1]) == 0)
    for at, allowed in zip(model.switch_at, (switch > 0, may_stop), strict=True):
        assert at is not None
        program = program.with_bounds(at[~allowed], 0, 0)
    commitment = membership(model.on_at.ravel(), len(program.cost)).T
    for product in np.flatnonzero(model.market.while_on):
        terms = model.sold[product]
        rows = sp.csr_array(terms.matrix - sp.diags_array(sold[:, product].ravel()) @ commitment)[on.ravel()]
        program = program.with_rows(rows, np.full(on.sum(), -np.inf), _SLACK)
    return program


def _faults(oracle: Oracle, result: xr.Dataset) -> Iterator[Problem]:
    market, vector = oracle.market, price_vector(oracle.market, result)
    yield from faults_as_duals(*_shrinking(market, result), vector)
    has_fixed_demand = all(
        participant.kind == "generator" or participant.is_network for participant in market.participants
    )
    has_spill = result["spilled"].values.any()
    below_scarcity = (result["energy_price"].values < market.lost_load_price) & ~has_spill
    is_lossless = (market.field("link_efficiency") == 1).all() and not market.case.sizes.get("port")
    if has_fixed_demand and below_scarcity.all() and is_lossless and not market.constraint_rows:
        yield from _losses(market, result, vector)


def _losses(market: Market, result: xr.Dataset, prices: np.ndarray) -> Iterator[Problem]:
    """Yield the generators that do worse than by staying off, which fixed demand rules out.

    The other generators' `_SLACK` may displace a few MW of a generator's output. So a loss of that size is
    allowed, and a generator with a run that small is not judged.
    """
    fleet, power, on = market.fleet, result["power"].values, result["commitment"].values > 0.5
    sold = sold_by_generators(market, result)
    worth, displaced = market.fleet_terms.worth(market.worth(prices)), 2 * _SLACK * len(power)
    profit = (
        (sold * worth).sum(axis=(1, 2))
        - fleet.cost(on, power)
        - fleet.cost_of_reserve(sold[:, 1:]).sum(axis=1)
    )
    rounding = displaced * (np.abs(worth).sum(axis=1) + np.abs(fleet.slope).max(axis=2)).sum(axis=1)
    judged = ~fleet.must_on.any(axis=1) & ~market.constrained & ((power > 10 * displaced) == on).all(axis=1)
    loss = -profit - fleet.initial_on * fleet.shutdown_cost[:, 0]
    for at in np.flatnonzero(judged & (loss > rounding)):
        yield Problem(
            f"could have stayed off, but loses {loss[at]:.6g}", where={"generator": market.generator[at]}
        )


RULE = PricingRule(
    prices, quantities="schedule", schedule="priced", by_default=only_when_named, faults=_faults
)
