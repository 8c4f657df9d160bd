"""Complete a schedule that a user brings: keep what it fixes, and choose the rest at least cost."""

import numpy as np
import xarray as xr

from chp.errors import InputError
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.results import belonging
from chp.scheduling.dispatch import dispatch
from chp.scheduling.extension_rows import all_faults
from chp.scheduling.given import Given
from chp.scheduling.goal import Goal
from chp.scheduling.outcome import gap_is_met, require_solution, schedule_result
from chp.scheduling.search import ScheduleSearch
from chp.solver.highs import Solution


def own_schedule(market: Market, schedule: xr.Dataset) -> xr.Dataset:
    """Return a full schedule of this market from one that a user passes in.

    An intact result of `chp.commit` is returned as it is. Anything else must give every commitment, and is
    dispatched.
    """
    if isinstance(schedule, xr.Dataset) and schedule.attrs.get("chp_kind") == "schedule":
        belonging.require_own(market, schedule)
        if is_intact(market, schedule):
            return schedule
    given = Given(market, schedule)
    if problems := given.missing():
        raise InputError(problems, given.source)
    return complete(given, Request(), Goal(0.0))


def is_intact(market: Market, schedule: xr.Dataset) -> bool:
    """Whether a schedule still has the market's axes and meets its rows.

    One that has been cut, reordered or edited so that it does not is treated as a user's own.
    """
    try:
        return not belonging.foreign_axes(market, schedule) and not all_faults(market, schedule)[0]
    except (KeyError, ValueError):
        return False


def complete(given: Given, request: Request, goal: Goal) -> xr.Dataset:
    """Return the cheapest schedule that keeps what is given, to within the `goal` if commitments are open.

    Its `lower_bound` is minus infinity, since nothing is proven of the schedules that depart from it.
    """
    market, attrs = given.market, {}
    if given.leaves_commitments_open:
        held = market.with_fleet(market.fleet.following(given.on))
        search = ScheduleSearch(request.oracle_for(held), request, goal, given.program_of)
        model, standing = search.model, search.run()
        if not (found := standing.best).found:
            request.budget.check("any dispatch")
        is_met = gap_is_met(model, standing.cost, standing.bound, goal.gap)
        stop = "" if is_met else request.budget.spent or "stalled"
        attrs["given_lower_bound"] = min(standing.bound, standing.cost)
    else:
        model = CommitmentProgram(market)
        on = (given.on[market.unit_at] == 1) | market.units.must_on
        found = dispatch(model, on, given.program_of(model)).solution
        stop = found.status if found.stopped else ""
    _refuse_if_infeasible(given, found)
    x, may_reroute = require_solution(model, found, "the dispatch").x, "link_flow" not in given.fixed
    schedule = _as_given(
        given, schedule_result(model, x, -np.inf, np.inf, request.budget, may_reroute=may_reroute)
    )
    if stop:
        return schedule.assign_attrs(attrs, status=stop, schedule_status="given")
    return schedule.assign_attrs(attrs, status="given")


def _refuse_if_infeasible(given: Given, found: Solution) -> None:
    if found.status == "infeasible":
        market = given.market
        parts = [f"no dispatch meets the {' and '.join(given.fixed)} given"]
        parts += ["every UnitConstraint"] if market.constraints else []
        parts += [f"the constraint '{name}'" for block in market.rows for name in block.hard_names()]
        raise InputError(" and ".join(parts), given.source)


def _as_given(given: Given, schedule: xr.Dataset) -> xr.Dataset:
    """Put the user's own values back, free of a solver's rounding and its choice for idle generators."""
    market = given.market
    # "Off" in a given schedule keeps a generator from setting a price, so one that is free to be on is on.
    on = np.where(np.isnan(given.on) & market.indifferent[:, None], market.fleet.may_on, given.on)
    choices = {name for participant in market.non_convex for name in participant.choices}
    left_alone = {"power", "reserve_held", *choices}
    values = {
        name: fixed for name, fixed in (given.fixed | {"commitment": on}).items() if name not in left_alone
    }
    schedule = schedule.assign(
        {
            name: schedule[name].copy(
                data=np.where(np.isnan(fixed), schedule[name], fixed).astype(schedule[name].dtype)
            )
            for name, fixed in values.items()
        }
    )
    if "tranche_accepted" in values and (faults := all_faults(market, schedule)[0]):
        raise InputError(faults, given.source)
    return schedule
