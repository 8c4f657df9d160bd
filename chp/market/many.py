"""Many runs into one Dataset: days in sequence, or independent days and scenarios in parallel."""

import hashlib
import inspect
import os
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.callbacks import Callback
from tqdm.auto import tqdm

from chp import __version__
from chp.budget import Budget
from chp.case import arrays
from chp.case.fingerprint import fingerprint
from chp.case.schema import ATTRIBUTES, FORMAT_VERSION
from chp.case.timeaxis import whole_steps
from chp.case.validate import validate
from chp.errors import InputError, SolverError, optional
from chp.io import netcdf
from chp.io.atomic import check_writable
from chp.market import carry_over, results
from chp.market.committing import commit
from chp.market.pricing import check_options, price
from chp.market.schedule import DEFAULT_GAP
from chp.oracle.fanout import LOCAL, connected

# A part is a result, or the reason that there is none.
Part = xr.Dataset | str
_NOT_RUN = "not run: interrupted"


class _Saved:
    """Finished parts in a folder, under a digest of their case and options, so a stale one is never reused."""

    def __init__(self, folder: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> None:
        self.folder = None if folder is None else Path(folder)
        self.options = repr(sorted((name, value) for name, value in options.items() if name != "time_limit"))
        if self.folder:
            if options.get("extensions"):
                raise InputError(
                    "resume cannot tell whether an extension's code has changed; use one or the other"
                )
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot write: {error.strerror}", self.folder) from error
            check_writable(self.folder / "part.nc")

    def _path(self, kind: str, case: xr.Dataset) -> Path:
        assert self.folder
        return (
            self.folder
            / f"{kind}-{hashlib.sha256((fingerprint(case) + self.options).encode()).hexdigest()[:24]}.nc"
        )

    def get(self, kind: str, case: xr.Dataset) -> xr.Dataset | None:
        return netcdf.load(path) if self.folder and (path := self._path(kind, case)).exists() else None

    def put(self, kind: str, case: xr.Dataset, part: Part) -> None:
        if self.folder and not isinstance(part, str) and part.attrs["status"] == "optimal":
            netcdf.save(part, self._path(kind, case))


def _attempt(solve: Callable[..., xr.Dataset], case: xr.Dataset, options: Mapping[str, Any]) -> Part:
    try:
        return solve(case, **options)
    except (InputError, SolverError, MemoryError) as error:
        return str(error) or "out of memory"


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
    parts = _in_parallel(list(cases.values()), options, _Saved(resume, options), scheduler, progress)
    return _stacked(parts, pd.Index(list(cases), name="scenario"), options["rule"])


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
    axis, saved = pd.Index(list(days), name="day"), _Saved(resume, options | {"gap": gap})
    lengths = [steps.stop - steps.start for steps in days.values()]
    if independent:
        cases = [carry_over.Rolling(case).alone(window) for window in windows]
        parts = _in_parallel(cases, options, saved, scheduler, progress)
        return _stacked(
            [_within_day(part, length) for part, length in zip(parts, lengths, strict=True)],
            axis,
            options["rule"],
        )

    rolling, parts = carry_over.Rolling(case), [_NOT_RUN] * len(days)
    shared = {name: options[name] for name in ("time_limit", "intuitive", "formulation", "extensions")}
    with connected(scheduler) as client:
        runs = {
            "schedule": (commit, shared | {"gap": gap}),
            "prices": (price, options | {"scheduler": client}),
        }
        try:
            for day, window in enumerate(tqdm(windows, unit="day", disable=not progress)):
                parts[day] = _one_day(rolling, window, lengths[day], runs, saved)
                if _status(parts[day]) == "interrupted":
                    break
        except KeyboardInterrupt:
            pass
    return _joined(case, parts, axis, options["rule"])


def _one_day(
    rolling: carry_over.Rolling, window: slice, length: int, runs: dict[str, Any], saved: _Saved
) -> Part:
    case, found = rolling.case_for(window), {}
    for kind, (solve, options) in runs.items():
        if "schedule" in found and options["rule"] in ("fixed-commitment", "primal-dual"):
            options = options | {"schedule": found["schedule"]}
        part: Part | None = saved.get(kind, case)
        if part is None:
            saved.put(kind, case, part := _attempt(solve, case, options))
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


def _in_parallel(
    cases: list[xr.Dataset], options: dict[str, Any], saved: _Saved, scheduler: Any, progress: bool
) -> list[Part]:
    parts: list[Part] = [_NOT_RUN] * len(cases)
    waiting = {}
    for i, case in enumerate(cases):
        try:
            case = validate(case)
        except InputError as error:
            parts[i] = str(error)
            continue
        if (part := saved.get("prices", case)) is None:
            waiting[i] = case
        else:
            parts[i] = part
    bar = tqdm(total=len(cases), initial=len(cases) - len(waiting), unit="case", disable=not progress)

    def done(i: int, part: Part) -> None:
        parts[i] = part
        saved.put("prices", waiting[i], part)
        bar.update()

    # The cases are the unit of parallel work, so each one's oracle stays on its own thread.
    tasks = {
        i: partial(_attempt, price, case, options | {"scheduler": "synchronous"})
        for i, case in waiting.items()
    }
    with connected(scheduler) as client, bar, suppress(KeyboardInterrupt):
        if client in LOCAL:
            graph = {("case", i): (task,) for i, task in tasks.items()}
            watch = Callback(posttask=lambda key, part, *_: done(key[1], part))
            dask.base.get_scheduler(scheduler=client)(graph, list(graph), callbacks=[watch._callback])
        else:
            futures = {client.submit(task, pure=False): i for i, task in tasks.items()}
            for future in optional("distributed", "distributed").as_completed(futures, loop=client.loop):
                done(
                    futures[future],
                    future.result()
                    if future.status == "finished"
                    else f"its worker failed: {future.exception()}",
                )
    return parts


def _status(part: Part) -> str:
    return (
        ("interrupted" if part == _NOT_RUN else "failed") if isinstance(part, str) else part.attrs["status"]
    )


def _within_day(part: Part, length: int) -> Part:
    if isinstance(part, str):
        return part
    day = part.isel(time=slice(length))
    return day.assign(date_time=day["time"].variable.to_base_variable()).assign_coords(
        time=np.arange(1, length + 1)
    )


def _series(parts: list[Part]) -> list[xr.Dataset]:
    """The parts that have a result, without what has no common shape."""
    found = [
        part.drop_dims(["plan", "iteration"], errors="ignore") for part in parts if not isinstance(part, str)
    ]
    if not found:
        raise SolverError("nothing was priced: " + "; ".join(dict.fromkeys(map(str, parts))))
    return found


def _stacked(parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    found = _series(parts)
    text = xr.Dataset()
    for part in found:
        text = text.combine_first(part[[name for name in ("generator_zone", "technology") if name in part]])
    numbers = [part.drop_vars(text.data_vars, errors="ignore") for part in found]
    whole = xr.concat(
        numbers, axis[[not isinstance(part, str) for part in parts]], data_vars="all", join="outer"
    )
    whole = (
        whole.reindex({axis.name: axis})
        .assign(text)
        .set_coords([name for name in ("date_time",) if name in whole])
    )
    return _finished(whole, parts, axis, "scenarios", rule)


def _joined(case: xr.Dataset, parts: list[Part], axis: pd.Index, rule: str) -> xr.Dataset:
    found = [part.drop_vars(results.CONTEXT, errors="ignore") for part in _series(parts)]
    whole = xr.concat(found, "time", data_vars="minimal", coords="minimal", compat="override", join="outer")
    return _finished(results.with_context(whole.reindex(time=case["time"]), case), parts, axis, "days", rule)


def _finished(whole: xr.Dataset, parts: list[Part], axis: pd.Index, kind: str, rule: str) -> xr.Dataset:
    status = np.array([_status(part) for part in parts], object)
    whole = whole.assign_coords({axis.name: axis}).assign(
        status=(axis.name, status),
        error=(axis.name, np.array([part if isinstance(part, str) else "" for part in parts], object)),
    )
    for name in ("lower_bound", "upper_bound", "solve_seconds"):
        whole[name] = (
            axis.name,
            [np.nan if isinstance(part, str) else part.attrs.get(name, np.nan) for part in parts],
        )
    own = [part.attrs for part in parts if not isinstance(part, str)]
    whole.attrs = {
        name: own[0][name]
        for name in ATTRIBUTES
        if name in own[0] and all(each.get(name) == own[0][name] for each in own)
    }
    overall = next((each for each in status if each != "optimal"), "optimal")
    return whole.assign_attrs(
        chp_kind=kind, chp_format=FORMAT_VERSION, chp_version=__version__, rule=rule, status=overall
    )
