"""The days of a study, each as a market of its own with a schedule.

A day is scheduled with its look-ahead, and then cut off at midnight. A store may end it at any level, and its
change of level counts at the water value that the schedule has at midnight. Otherwise a store that charges
for tomorrow would show a loss today.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import warn
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.participants.grid.limits import Limits
from chp.participants.storage.levels import Levels
from chp.results import accounts, belonging, layout
from chp.scheduling.completing import complete, is_intact
from chp.scheduling.dispatch import commitment_of, dispatch, holding_choices
from chp.scheduling.given import Given
from chp.scheduling.goal import Goal
from chp.scheduling.outcome import require_solution
from chp.scheduling.search import search_schedule
from chp.studies.archive import Archive
from chp.studies.carry_over import Rolling
from chp.studies.cutting import Day
from chp.studies.given_windows import GivenWindows
from chp.studies.joining import first_steps
from chp.studies.own_states import OwnStates
from chp.studies.parts import NOT_RUN, Part, attempt


class DayMarket(NamedTuple):
    market: Market
    schedule: xr.Dataset


class DayScheduler:
    """Schedules a study's days in turn, each from the state in which the last one ended.

    The time limit of the `request` holds for each window.
    """

    def __init__(
        self,
        case: xr.Dataset,
        given: xr.Dataset | None,
        gap: float | None,
        states: OwnStates,
        request: Request,
        archive: Archive,
    ) -> None:
        self._given = None if given is None else GivenWindows(case, given)
        self._follows_stores = bool(self._given and self._given.fixes_stores)
        self._rolling = Rolling(self._given.case if self._given else case)
        self._gap, self._states, self._request, self._archive = gap, states, request, archive
        self._extensions: list[Extension] = []

    def next_day(self, day: Day) -> DayMarket | str:
        """Return the day's market and schedule, or the reason that it has none."""
        self._extensions = self._states.extensions_from(day.steps.start)
        window, case, schedule = self._rolling.far_enough(day, self._scheduled)
        if isinstance(schedule, str):
            return schedule
        if schedule.attrs["status"] == "interrupted":
            return NOT_RUN
        # Only the day itself is followed, so that the study's schedule tells the state of every day.
        self._rolling.remember(window, schedule)
        day_market = attempt(self._cut_at_midnight, case, {"schedule": schedule, "day": day})
        if not isinstance(day_market, str):
            self._rolling.follow(day.steps, day_market.schedule)
            self._states.follow(day.steps, *day_market)
        return day_market

    def _scheduled(self, window: slice) -> tuple[xr.Dataset, Part]:
        case = self._rolling.case_for(window, open_ended=self._follows_stores)
        return case, attempt(self._saved_or_new, case, {})

    def _saved_or_new(self, case: xr.Dataset) -> xr.Dataset:
        given = self._given.within(case) if self._given else None
        with self._request.budget.renewed().running() as budget:
            market = Market(case, self._extensions, belonging.patched_rows(given))
            key = self._archive.key(market, given, self._gap)
            if (schedule := self._archive.get("schedule", key)) is None:
                schedule = self._schedule(market, given, replace(self._request, budget=budget))
                schedule = schedule.assign(self._water_values(market, schedule))
                self._archive.put("schedule", key, schedule)
        return schedule

    def _schedule(self, market: Market, given: xr.Dataset | None, request: Request) -> xr.Dataset:
        goal = Goal.to_study(market) if self._gap is None else Goal(self._gap)
        if given is None:
            return search_schedule(request.oracle_for(market), request, goal)
        return complete(Given(market, given), request, goal)

    def _water_values(self, market: Market, schedule: xr.Dataset) -> dict[str, xr.Variable]:
        """Return the water values: the duals of the storage balances with the commitment fixed.

        Stores that follow a user's flows are held to the final level that those flows give.
        """
        if not market.case.sizes.get("storage"):
            return {}
        model = CommitmentProgram(market)
        model.watchlist.limits = _limits_reached(market, schedule)
        program = holding_choices(model, schedule)
        if self._follows_stores:
            last = schedule["storage_level"].values[:, -1]
            program = program.with_bounds(program.columns["storage_level"][:, -1], last, last)
        program, solution = dispatch(model, commitment_of(schedule, model), program)
        solution = moderated_duals(model, program, require_solution(model, solution, "the water values"))
        shadow = model.solved(solution.x, solution).shadow("storage_balance")
        return {"water_value": xr.Variable(("storage", "time"), 0.0 - shadow)}

    def _cut_at_midnight(self, window: xr.Dataset, schedule: xr.Dataset, day: Day) -> DayMarket:
        """Return the day's own market and schedule, without the window's look-ahead."""
        case = self._rolling.case_for(day.steps, open_ended=True)
        if "water_value" in schedule:
            value = self._value_at_midnight(window, case, schedule["water_value"].values)
            case = case.assign(storage_end_value=("storage", value))
        of_day = first_steps(schedule.drop_vars("water_value", errors="ignore"), day.length, day.orders)
        of_day = layout.without_context(
            of_day.drop_dims([dim for dim, size in of_day.sizes.items() if not size and dim != "generator"])
        )
        market = Market(case, self._extensions, belonging.patched_rows(of_day))
        of_day = layout.finish(market, of_day.copy(deep=True), "schedule")
        if market.extensions and not is_intact(market, of_day):
            of_day = _with_extensions_rescheduled(market, of_day)
        cost, about = accounts.total_cost(market, of_day), schedule.attrs
        # A unit that is kept on for tomorrow is no fault of the schedule, so keep the window's gap.
        bound = cost - (about["cost"] - about["lower_bound"])
        kept = {
            name: about[name]
            for name in ("status", "schedule_status", "gap", "solve_seconds")
            if name in about
        }
        return DayMarket(market, of_day.assign_attrs(kept, cost=cost, lower_bound=bound))

    def _value_at_midnight(self, window: xr.Dataset, day: xr.Dataset, water_value: np.ndarray) -> np.ndarray:
        """Return the value of a MWh left in each store at midnight.

        It is the water value if the window goes on or the final level is constrained, and else the store's
        own end value.
        """
        levels, length = Levels(window), day.sizes["time"]
        if length < window.sizes["time"]:
            return levels.retention[:, length] * water_value[:, length]
        least, most = (arrays.values(day, f"storage_{name}")[:, -1] for name in ("level_min", "capacity"))
        is_set = (levels.lowest[:, -1] > least) | (levels.highest[:, -1] < most) | levels.wraps
        return np.where(is_set | self._follows_stores, water_value[:, -1], levels.end_value)


def _limits_reached(market: Market, schedule: xr.Dataset) -> Limits:
    return market.lines.grid.tight_limits(schedule["line_flow"].values) if market.lines else Limits.none()


def _with_extensions_rescheduled(market: Market, schedule: xr.Dataset) -> xr.Dataset:
    """Dispatch the day again with its commitment fixed, and warn of it.

    An extension's plan for a window need not meet its rows for the first day alone, such as a final level.
    """
    warn(
        "an extension's plan for a day and its look-ahead is no plan for that day alone, "
        "so such days are dispatched again with their commitment; look_ahead=0 avoids that"
    )
    kept = [name for name in ("commitment", "order_accepted") if name in schedule and schedule[name].size]
    if not kept:
        return search_schedule(Request().oracle_for(market), Request(), Goal.to_study(market))
    return complete(Given(market, schedule[kept]), Request(), Goal(0.0))
