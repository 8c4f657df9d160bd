"""`chp.price_days` and `chp.price_scenarios`."""

import inspect
import os
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from chp.budget import Budget
from chp.case import arrays
from chp.case.timeaxis import whole_steps
from chp.case.validate import validate
from chp.errors import InputError
from chp.market import results
from chp.market.committing import commit
from chp.market.many import carry_over
from chp.market.many.joining import joined, stacked, within_day
from chp.market.many.parts import NOT_RUN, Part, Saved, attempt, in_parallel, status_of
from chp.market.pricing import check_options, price
from chp.market.schedule import DEFAULT_GAP
from chp.oracle.fanout import connected


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """A bad option is one error now, and not a failure of every part."""
    given = inspect.signature(price).bind(None, **options)
    given.apply_defaults()
    if given.arguments["start"] is not None or given.arguments["schedule"] is not None:
        raise InputError("start and schedule belong to one case, so they cannot be given for many")
    Budget(given.arguments["time_limit"])
    check_options(*(given.arguments[name] for name in ("rule", "method", "oracle", "tol", "iteration_limit")))
    return {
        name: value
        for name, value in given.arguments.items()
        if name not in ("case", "scheduler", "progress")
    }


def price_scenarios(
    cases: Mapping[Hashable, xr.Dataset] | xr.Dataset,
    *,
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Price cases in parallel into one Dataset along `scenario`. Other keywords go to `chp.price`.

    `cases` is a dict of cases, or one case with a `scenario` dimension. With `resume`, each result is
    saved in that folder and reused. A case that fails has NaN prices, and its reason in `error`.
    """
    if isinstance(cases, xr.Dataset):
        if "scenario" not in cases.sizes:
            raise InputError("give a dict of cases, or a case with a scenario dimension")
        cases = {
            name: cases.isel(scenario=i, drop=True) for i, name in enumerate(arrays.labels(cases, "scenario"))
        }
    if not cases:
        raise InputError("there are no cases to price")
    if len({each.attrs.get("timezone") for each in cases.values()}) > 1:
        raise InputError("the cases are in different time zones, so they cannot share one time axis")
    options = _checked(options)
    parts = in_parallel(list(cases.values()), options, Saved(resume, options), scheduler, progress)
    return stacked(parts, pd.Index(list(cases), name="scenario"), options["rule"])


def price_days(
    case: xr.Dataset,
    *,
    look_ahead: float = 24.0,
    gap: float = DEFAULT_GAP,
    independent: bool = False,
    resume: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Price a long case one local day at a time. Other keywords go to `chp.price`.

    Each day is priced and scheduled (to `gap`) together with `look_ahead` more hours, and the next
    day begins from that schedule's state. The result joins the days' prices and schedules along `time`.
    With `independent`, every day begins from the case's own initial state, the days run in parallel,
    and they are stacked along `day`, with `time` counting steps within the day.
    """
    case, options = validate(case), _checked(options)
    days, ahead = carry_over.days_of(case), whole_steps(case, look_ahead, "look_ahead")
    windows = [slice(steps.start, min(steps.stop + ahead, case.sizes["time"])) for steps in days.values()]
    axis, saved = pd.Index(list(days), name="day"), Saved(resume, options | {"gap": gap})
    lengths = [steps.stop - steps.start for steps in days.values()]
    if independent:
        cases = [carry_over.Rolling(case).alone(window) for window in windows]
        parts = in_parallel(cases, options, saved, scheduler, progress)
        return stacked(
            [within_day(part, length) for part, length in zip(parts, lengths, strict=True)],
            axis,
            options["rule"],
        )

    rolling, parts = carry_over.Rolling(case), [NOT_RUN] * len(days)
    shared = {name: options[name] for name in ("time_limit", "intuitive", "formulation", "extensions")}
    with connected(scheduler) as client:
        runs = {
            "schedule": (commit, shared | {"gap": gap}),
            "prices": (price, options | {"scheduler": client}),
        }
        try:
            for day, window in enumerate(tqdm(windows, unit="day", disable=not progress)):
                parts[day] = _one_day(rolling, window, lengths[day], runs, saved)
                if status_of(parts[day]) == "interrupted":
                    break
        except KeyboardInterrupt:
            pass
    return joined(case, parts, axis, options["rule"])


def _one_day(
    rolling: carry_over.Rolling, window: slice, length: int, runs: dict[str, Any], saved: Saved
) -> Part:
    case = rolling.case_for(window)
    found: dict[str, xr.Dataset] = {}
    for kind, (solve, options) in runs.items():
        if "schedule" in found and options["rule"] in ("fixed-commitment", "primal-dual"):
            options = options | {"schedule": found["schedule"]}
        part: Part | None = saved.get(kind, case)
        if part is None:
            saved.put(kind, case, part := attempt(solve, case, options))
        if isinstance(part, str):
            return part
        if kind == "schedule":
            if part.attrs["status"] == "interrupted":
                raise KeyboardInterrupt
            rolling.follow(window, part)
        found[kind] = part
    schedule, prices = found["schedule"], found["prices"]
    own = [
        name
        for name in prices.data_vars
        if str(name).endswith(("_price", "water_value")) and name not in results.CONTEXT
    ]
    day = schedule.assign(prices[own]).isel(time=slice(length))
    status = schedule.attrs["status"] if prices.attrs["status"] == "optimal" else prices.attrs["status"]
    return day.drop_attrs(deep=False).assign_attrs(prices.attrs, status=status)
