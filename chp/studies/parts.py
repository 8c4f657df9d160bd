"""Run the parts of a long job: one that fails loses no other, and finished ones can be saved."""

import hashlib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import dask
import xarray as xr
from tqdm.auto import tqdm

from chp.case.fingerprint import fingerprint
from chp.case.validate import validate
from chp.errors import InputError, SolverError, Stopped, optional
from chp.hull.methods import method_named
from chp.hull.request import Request
from chp.io import is_case, netcdf
from chp.io.atomic import check_writable
from chp.oracle.fanout import LOCAL, connected
from chp.pricing.own_rule import Rule
from chp.pricing.pricing import price
from chp.pricing.rule import rule_named
from chp.solver.budget import Budget

# A part is a result, or the reason that there is none.
Part = xr.Dataset | str
Tasks = dict[int, Callable[[], Part]]
Found = TypeVar("Found")
NOT_RUN = "not run: interrupted"


class Refusal(str):
    """The reason for a part without a result, where the input is at fault and not a solver."""

    __slots__ = ()


def pricing_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return `chp.price`'s keywords with their defaults. A bad one raises now, and not in every part."""
    given = inspect.signature(price).bind(None, **keywords)
    given.apply_defaults()
    options = {k: v for k, v in given.arguments.items() if k not in ("case", "scheduler", "progress")}
    if options["start"] is not None or options["schedule"] is not None:
        raise InputError("start and schedule belong to one case, so they cannot be given for many")
    rule_named(options["rule"])
    checked = {name: options[name] for name in ("tol", "iteration_limit", "oracle")}
    Request(Budget(options["time_limit"]), method_named(options["method"]), **checked)
    return options


def writable_folder(folder: str | os.PathLike[str] | None) -> Path | None:
    """Return the folder for `resume`, which is made if need be."""
    if folder is None:
        return None
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", folder) from error
    check_writable(Path(folder) / "part.nc")
    return Path(folder)


class Saved:
    """Finished parts in a folder, named by a digest of case and options so that none is stale."""

    def __init__(self, folder: str | os.PathLike[str] | None, options: Mapping[str, Any]) -> None:
        self.options = repr(sorted((name, value) for name, value in options.items() if name != "time_limit"))
        if folder is not None and (options.get("extensions") or isinstance(options.get("rule"), Rule)):
            raise InputError(
                "resume cannot tell whether an extension's code, or a Rule's, has changed; leave it out"
            )
        self.folder = writable_folder(folder)

    def _path(self, kind: str, case: xr.Dataset) -> Path:
        assert self.folder
        return (
            self.folder
            / f"{kind}-{hashlib.sha256((fingerprint(case) + self.options).encode()).hexdigest()[:24]}.nc"
        )

    def get(self, kind: str, case: xr.Dataset) -> xr.Dataset | None:
        return netcdf.load(path) if self.folder and (path := self._path(kind, case)).exists() else None

    def or_else(self, kind: str, case: xr.Dataset, solve: Callable[[], Part]) -> Part:
        """Return the saved part, or else solve it and save it."""
        part: Part | None = self.get(kind, case)
        if part is None:
            self.put(kind, case, part := solve())
        return part

    def put(self, kind: str, case: xr.Dataset, part: Part) -> None:
        if self.folder and not isinstance(part, str) and part.attrs["status"] == "optimal":
            netcdf.save(part, self._path(kind, case))


def attempt(solve: Callable[..., Found], case: xr.Dataset, options: Mapping[str, Any]) -> Found | str:
    """Return `solve(case, **options)`, or the reason as text if it fails."""
    try:
        return solve(case, **options)
    except (InputError, SolverError, MemoryError) as error:
        return reason_of(error)


def reason_of(error: Exception) -> str:
    if isinstance(error, Stopped) and error.status == "interrupted":
        return NOT_RUN
    if isinstance(error, InputError):
        return Refusal(error)
    return str(error) or "out of memory"


def nothing_priced(reasons: Sequence[Part]) -> Exception:
    error = InputError if all(isinstance(reason, Refusal) for reason in reasons) else SolverError
    return error("nothing was priced: " + "; ".join(dict.fromkeys(map(str, reasons))))


def in_parallel(
    cases: list[xr.Dataset], options: dict[str, Any], saved: Saved, scheduler: Any, progress: bool
) -> list[Part]:
    """Price each case, unless it is invalid or saved already."""
    known = [_saved_or_case(case, saved) for case in cases]
    waiting = {i: part for i, part in enumerate(known) if not isinstance(part, str) and is_case(part)}
    parts = [NOT_RUN if i in waiting else part for i, part in enumerate(known)]
    bar = tqdm(total=len(cases), initial=len(cases) - len(waiting), unit="case", disable=not progress)

    def done(i: int, part: Part) -> None:
        parts[i] = part
        saved.put("prices", waiting[i], part)
        bar.update()

    # The cases are the unit of parallel work, so each one's oracle stays on its own thread.
    options = options | {"scheduler": "synchronous"}
    with bar:
        run_all({i: partial(attempt, price, case, options) for i, case in waiting.items()}, scheduler, done)
    return parts


def run_all(tasks: Tasks, scheduler: Any, done: Callable[[int, Part], None]) -> None:
    """Run independent tasks on dask, and hand on each outcome as it comes. Ctrl-C keeps those so far."""
    budget = Budget()
    tasks = {i: partial(unless_interrupted, budget, task) for i, task in tasks.items()}
    with suppress(KeyboardInterrupt), budget.running(), connected(scheduler) as client:
        if client in LOCAL:
            _run_here(tasks, client, done)
        else:
            _run_on_cluster(tasks, client, done)


def unless_interrupted(budget: Budget, task: Callable[[], Found]) -> Found | str:
    """Run a task unless Ctrl-C has come. A worker learns of that through the budget it was sent."""
    with budget.running(keeping_best=False):
        return NOT_RUN if budget.interrupted else task()


def _saved_or_case(case: xr.Dataset, saved: Saved) -> Part:
    try:
        case = validate(case)
    except InputError as error:
        return Refusal(error)
    return case if (prices := saved.get("prices", case)) is None else prices


def _run_here(tasks: Tasks, scheduler: str, done: Callable[[int, Part], None]) -> None:
    graph = {("case", i): (task,) for i, task in tasks.items()}
    # dask's hooks are for the start, the first state, before each task, after each task, and the finish.
    hooks = (None, None, None, lambda key, part, *_: done(key[1], part), None)
    dask.base.get_scheduler(scheduler=scheduler)(graph, list(graph), callbacks=[hooks])


def _run_on_cluster(tasks: Tasks, client: Any, done: Callable[[int, Part], None]) -> None:
    futures = {client.submit(task, pure=False): i for i, task in tasks.items()}
    for future in optional("distributed", "distributed").as_completed(futures, loop=client.loop):
        finished = future.status == "finished"
        done(futures[future], future.result() if finished else f"its worker failed: {future.exception()}")


def status_of(part: Part) -> str:
    if not isinstance(part, str):
        return part.attrs["status"]
    return "interrupted" if part == NOT_RUN else "failed"
