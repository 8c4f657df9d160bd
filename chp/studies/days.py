"""`chp.price_days`: a long case, one day at a time."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from chp.case.validate import validate
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.pricing.pricing import price
from chp.pricing.rule import rule_named
from chp.results import layout
from chp.results.belonging import patched_rows
from chp.results.limit_tables import limit_table
from chp.results.variables import with_outcomes
from chp.scheduling.committing import commit, commit_to_settle
from chp.scheduling.goal import DEFAULT_GAP
from chp.solver.budget import Budget
from chp.studies.carry_over import Rolling
from chp.studies.cutting import Day, cost_of_first_steps, days_of
from chp.studies.joining import first_steps, joined, numbered, stacked
from chp.studies.memory import release_free_memory
from chp.studies.own_states import OwnStates
from chp.studies.parts import NOT_RUN, Part, Saved, attempt, in_parallel, pricing_options


def price_days(
    case: xr.Dataset,
    *,
    look_ahead: float = 24.0,
    gap: float | None = None,
    independent: bool = False,
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Price a long case one local day at a time. Other keywords go to `chp.price`.

    Each day is priced and scheduled together with `look_ahead` more hours, and the next day begins from
    that schedule's state. A day looks further ahead if it would leave a unit stuck later. Schedules are
    improved for as long as that pays, which takes longer than to stop at a `gap` that you give.
    The result joins the days' prices and schedules along `time`.
    With `independent`, every day begins from the case's own initial state, the days run in parallel,
    and they are stacked along `day`, with `time` counting steps within the day.
    """
    case, options = validate(case), pricing_options(options)
    days, rolling = days_of(case, look_ahead, has_extensions=bool(options["extensions"])), Rolling(case)
    axis = pd.Index([day.label for day in days], name="day")
    # Without a gap, parts are saved under the usual one, which they meet.
    saved = Saved(
        resume, options | {"gap": DEFAULT_GAP if gap is None and "tranche" not in case.sizes else gap}
    )
    if independent:
        parts = in_parallel([rolling.alone(day.window) for day in days], options, saved, scheduler, progress)
        for at, (day, part) in enumerate(zip(days, parts, strict=True)):
            if not isinstance(part, str):
                parts[at] = numbered(first_steps(part, day.length, day.orders))
        return stacked(parts, axis, str(options["rule"]))

    parts = [NOT_RUN] * len(days)
    with suppress(KeyboardInterrupt), Budget().running() as budget, connected(scheduler) as client:
        sequence = _Sequence(
            rolling,
            options | {"scheduler": client},
            gap,
            saved,
            OwnStates(case, options["extensions"], len(days)),
        )
        for at, day in enumerate(tqdm(days, unit="day", disable=not progress)):
            parts[at] = sequence.next_day(day)
            release_free_memory()
            if budget.interrupted:
                break
    return joined(case, parts, axis, str(options["rule"]))


@dataclass(frozen=True)
class _Sequence:
    """Schedules and prices days in turn, each from the state in which the last one ended."""

    rolling: Rolling
    options: dict[str, Any]  # of `chp.price`
    gap: float | None
    saved: Saved
    states: OwnStates

    def next_day(self, day: Day) -> Part:
        """Schedule and price the day's window, and return the result for the day's own steps and orders."""
        self.options["extensions"] = self.states.extensions_from(day.steps.start)
        window, case, schedule = self.rolling.far_enough(day, self._scheduled)
        if isinstance(schedule, str):
            return schedule
        if schedule.attrs["status"] == "interrupted":
            return NOT_RUN
        self.rolling.follow(window, schedule)
        market = Market(case, self.options["extensions"], patched_rows(schedule))
        self.states.follow(window, market, schedule)
        prices = self._prices(case, schedule)
        if isinstance(prices, str):
            return prices
        both = schedule.assign(prices[layout.price_names(prices)].data_vars).assign(limit_table(prices))
        both = with_outcomes(market, both, (both["energy_price"] * both["step_weight"]).values)
        return (
            first_steps(both, day.length, day.orders)
            .drop_attrs(deep=False)
            .assign_attrs(
                prices.attrs,
                status=layout.overall_status(prices.attrs["status"], schedule.attrs["status"]),
                prices_status=prices.attrs["status"],
                schedule_status=schedule.attrs["status"],
                schedule_cost=cost_of_first_steps(market, schedule, day.length, day.orders),
                schedule_gap=schedule.attrs["gap"],
            )
        )

    def _scheduled(self, window: slice) -> tuple[xr.Dataset, Part]:
        case = self.rolling.case_for(window)
        return case, self._schedule(case)

    def _schedule(self, case: xr.Dataset) -> Part:
        if rule_named(self.options["rule"]).schedule == "own":
            return self.saved.or_else("prices", case, lambda: attempt(price, case, self.options))
        options = {
            name: self.options[name] for name in ("time_limit", "intuitive", "formulation", "extensions")
        }
        find = commit_to_settle if self.gap is None else partial(commit, gap=self.gap)
        return self.saved.or_else("schedule", case, lambda: attempt(find, case, options))

    def _prices(self, case: xr.Dataset, schedule: xr.Dataset) -> Part:
        use = rule_named(self.options["rule"]).schedule
        if use == "own":
            return schedule
        options = self.options if use == "unused" else self.options | {"schedule": schedule}
        return self.saved.or_else("prices", case, lambda: attempt(price, case, options))
