"""`chp.compare_days`: several rules over a long case, each priced and settled day by day.

The days are one dask graph. Each day's schedule waits for that of the day before, and its prices only for
its own schedule. So pricing goes on beside the scheduling of the next few days.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.threaded
import xarray as xr
from tqdm.auto import tqdm

from chp.case.validate import validate
from chp.hull.request import Request, check_gap
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fanout import LOCAL, connected, slots
from chp.pricing.own_rule import Rule
from chp.results.belonging import patched_rows
from chp.settlement.comparing import checked_rules, chosen_rules, under_each
from chp.solver.budget import Budget
from chp.studies.archive import Archive
from chp.studies.cutting import Day, days_of
from chp.studies.day_markets import DayMarket, DayScheduler
from chp.studies.memory import release_free_memory
from chp.studies.own_states import OwnStates
from chp.studies.parts import NOT_RUN, Part, reason_of, unless_interrupted
from chp.studies.study_layout import day_compared, study_of

Outcomes = dict[str, Part]  # by rule


def compare_days(
    case: xr.Dataset,
    schedule: xr.Dataset | None = None,
    *,
    rules: Sequence[str | Rule] | None = None,
    look_ahead: float = 24.0,
    gap: float | None = None,
    time_limit: float | None = 60.0,
    extensions: Sequence[Extension] = (),
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """What each rule would have cost, with make-whole paid for each day: a [study](studies.md).

    The days are scheduled in turn, each with `look_ahead` more hours. Every rule then prices and settles each
    day alone. Prices are over (rule, zone, time), accounts over (rule, day, participant), and totals over
    (rule, day).

    - `schedule`: your own for the whole case, in whole or in part, as `chp.commit` takes it.
    - `rules`: as for `chp.compare`.
    - `gap`: at which each schedule stops. By default it is improved for as long as that pays.
    - `time_limit`: seconds for each day's schedule, and for each rule on each day.
    - `resume`: a folder that keeps each schedule and each rule's prices, for this run and later ones.
    - `scheduler`: where the days are priced, as for `chp.price`.
    """
    case, asked, budget = validate(case), checked_rules(rules), Budget(time_limit)
    check_gap("gap", 0 if gap is None else gap)
    days = days_of(case, look_ahead, has_extensions=bool(extensions))
    archive, states = Archive(resume, time_limit), OwnStates(case, extensions, len(days))
    with connected(scheduler) as client, tqdm(total=len(days), unit="day", disable=not progress) as bar:
        request = Request(budget=budget, scheduler=client if client in LOCAL else "threads")
        study = _Study(
            DayScheduler(case, schedule, gap, states, request, archive), asked, archive, budget, client
        )
        with suppress(KeyboardInterrupt), budget.running():
            study.run(days, bar.update)
    return study_of(case, days, [study.compared.get(at, NOT_RUN) for at in range(len(days))], study.left_out)


class _Study:
    """Schedules, prices and settles the days of a study.

    `compared` collects the finished days by number. The `rules` are chosen on the first day with a schedule.
    """

    def __init__(
        self,
        scheduler: DayScheduler,
        asked: Sequence[str | Rule],
        archive: Archive,
        budget: Budget,
        client: Any,
    ) -> None:
        self._scheduler, self._asked, self._archive = scheduler, asked, archive
        self._budget, self._client = budget, client
        self.rules: list[str | Rule] | None = None
        self.left_out: dict[str, str] = {}
        self.compared: dict[int, Part] = {}

    def run(self, days: list[Day], one_more_done: Callable[[], object]) -> None:
        def scheduled(day: Day, *earlier: object) -> DayMarket | str:
            return unless_interrupted(self._budget, partial(self._next_day, day))

        def compared(at: int, day: DayMarket | str) -> None:
            self.compared[at] = day if isinstance(day, str) else day_compared(day, self._outcomes(day))
            release_free_memory()
            one_more_done()

        threads = slots(self._client)
        if self._client not in LOCAL:
            threads += 1  # one schedules, and the others only wait for the cluster
        graph: dict[Any, Any] = {}
        for at, day in enumerate(days):
            # A day that waits for its prices holds its whole market, so only a few are scheduled ahead.
            before = [("schedule", at - 1), ("prices", at - 2 * threads)]
            graph["schedule", at] = (partial(scheduled, day), *(key for key in before if key in graph))
            graph["prices", at] = (partial(compared, at), ("schedule", at))
        wanted = [("prices", at) for at in range(len(days))]
        try:
            if self._client == "synchronous":
                dask.get(graph, wanted)
            else:
                dask.threaded.get(graph, wanted, num_workers=threads)
        except BaseException:
            self._budget.abort()
            raise

    def _next_day(self, day: Day) -> DayMarket | str:
        day_market = self._scheduler.next_day(day)
        if self.rules is None and not isinstance(day_market, str):
            self.rules, self.left_out = chosen_rules(day_market.market, self._asked)
        return day_market

    def _outcomes(self, day: DayMarket) -> Outcomes:
        """Return each rule's outcome for a day, from the archive if it is there.

        A user's own rule is never saved, since nothing tells whether its code has changed.
        """
        assert self.rules is not None
        key, archive = self._archive.key(*day), self._archive
        built_in = [rule for rule in self.rules if isinstance(rule, str)]
        saved = {rule: part for rule in built_in if (part := archive.get(rule, key)) is not None}
        missing = [rule for rule in self.rules if str(rule) not in saved]
        new = self._priced(day, missing) if missing else {}
        for rule in new.keys() & built_in:
            archive.put(rule, key, new[rule])
        return {rule: (saved | new)[rule] for rule in map(str, self.rules)}

    def _priced(self, day: DayMarket, rules: list[str | Rule]) -> Outcomes:
        market, budget = day.market, self._budget
        if self._client in LOCAL:
            return _price_day(market, day.schedule, rules, budget)
        task = partial(_price_elsewhere, market.case, market.extensions, day.schedule, rules, budget)
        future = self._client.submit(task, pure=False)
        if type(error := future.exception()).__name__ == "KilledWorker":
            return dict.fromkeys(map(str, rules), f"its worker failed: {error}")
        return dict(future.result())


def _price_elsewhere(
    case: xr.Dataset,
    extensions: Sequence[Extension],
    schedule: xr.Dataset,
    rules: list[str | Rule],
    budget: Budget,
) -> Outcomes:
    return _price_day(Market(case, extensions, patched_rows(schedule)), schedule, rules, budget)


def _price_day(market: Market, schedule: xr.Dataset, rules: list[str | Rule], budget: Budget) -> Outcomes:
    """Price and settle a day by each rule.

    The rules share one oracle and one commitment model, and each gets the full time limit.
    """
    with budget.renewed().running(keeping_best=False) as day_budget:
        # The days are the unit of parallel work, so each one's oracle stays on its own thread.
        request = Request(budget=day_budget, scheduler="synchronous")
        outcomes, failures = under_each(
            rules, request.oracle_for(market), replace(request, schedule=schedule)
        )
    return {**outcomes, **{rule: reason_of(error) for rule, error in failures.items()}}
