"""What is legal in a case but looks wrong, and how warnings travel with a case.

A reader's warnings are about a file, so the case keeps them, in `encoding`, from where results take them
to the report. Doubts are about the values, so they are found anew whenever the case is validated.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from chp.case import arrays, graph
from chp.case.book_checks import cumulative_curves, empty_orders, groups_that_could_share
from chp.case.consistency import exceeds
from chp.case.constraints import without_terms
from chp.case.wording import foreign_source, in_words_of
from chp.errors import Problem, warn

Trace = Callable[[Problem], Problem]
# Of one kind of doubt, this many members are named.
_NAMED = 10


def warnings_of(case: xr.Dataset) -> list[str]:
    """Return the texts of a valid case's warnings: its reader's, and then the doubts about its values."""
    return [*case.encoding.get("warnings", ()), *case.encoding.get("doubts", ())]


def keep_warnings(case: xr.Dataset, texts: Iterable[str]) -> None:
    """Add a reader's warnings to those of a case that it has just made."""
    known = [*case.encoding.get("warnings", ()), *texts]
    if kept := [text for text in dict.fromkeys(known) if text not in case.encoding.get("doubts", ())]:
        case.encoding["warnings"] = tuple(kept)


def raise_doubts(case: xr.Dataset, earlier: xr.Dataset, trace: Trace | None) -> None:
    """Record the case's doubts, and warn of those that its `earlier` form did not have.

    The case also takes over the earlier form's warnings. `trace` adds the place in the file to a doubt.
    """
    prefix = f"{arrays.source(case)}: " if arrays.source(case) else ""

    def worded(problem: Problem) -> str:
        with_place = (text for text in earlier.encoding.get("doubts", ()) if f"{problem} (" in text)
        return next(with_place, f"{prefix}{trace(problem) if trace and problem.where else problem}")

    if doubts := tuple(map(worded, in_words_of(foreign_source(case), _doubts(case)))):
        case.encoding["doubts"] = doubts
    for text in doubts:
        if text not in earlier.encoding.get("doubts", ()):
            warn(text)
    keep_warnings(case, earlier.encoding.get("warnings", ()))


def _doubts(case: xr.Dataset) -> Iterator[Problem]:
    if case.sizes.get("generator"):
        yield from _cannot_switch(case)
    elif not case.sizes.get("tranche"):
        yield Problem("the case has no generators, so demand that nothing else serves is shed")
    if case.sizes.get("tranche"):
        yield from cumulative_curves(case)
        yield from _first_few(empty_orders(case))
        yield from _first_few(groups_that_could_share(case))
    if case.sizes.get("storage"):
        yield from _stores_never_filled(case)
    zones = arrays.labels(case, "zone").astype(str)
    if len(alike := zones[zones.str.casefold().duplicated(keep=False)]):
        yield Problem(
            f"the zones {', '.join(map(repr, alike[:4]))} differ only in letter case, and are kept apart"
        )
    if case.sizes.get("line"):
        yield from _blocking_lines(case)
        yield from _splitting_outages(case)
    if case.sizes.get("constraint"):
        yield from _first_few(without_terms(case))


def _first_few(problems: Iterable[Problem]) -> Iterator[Problem]:
    listed = list(problems)
    yield from listed[:_NAMED]
    if len(listed) > _NAMED:
        yield replace(listed[0], text=f"the same for {len(listed) - _NAMED} more", where={})


def _cannot_switch(case: xr.Dataset) -> Iterator[Problem]:
    least = arrays.compact(case, "power_min")
    for name, verb in (
        ("startup_limit", "start"),
        ("shutdown_limit", "stop"),
        ("shutdown_power_limit", "stop"),
    ):
        limit = arrays.compact(case, name)
        barred = exceeds(least, limit[:, None])

        def describe(
            at: tuple[int, ...], limit: np.ndarray = limit, barred: np.ndarray = barred, verb: str = verb
        ) -> str:
            when = f"can never {verb}" if barred[at].all() else f"cannot {verb} in some steps"
            return f"{limit[at]:g} MW is below power_min, {least[at].max():g} MW, so the unit {when}"

        yield from _first_few(arrays.locate(case, name, barred.any(axis=1), describe))


def _stores_never_filled(case: xr.Dataset) -> Iterator[Problem]:
    def has(name: str) -> np.ndarray:
        return (
            np.fmax.reduce(arrays.compact(case, f"storage_{name}").reshape(case.sizes["storage"], -1), 1) > 0
        )

    idle = has("discharge_max") & ~(has("charge_max") | has("inflow") | has("initial_level"))
    text = "is 0 MW, and with no inflow or initial level either, the store never has anything to give"
    yield from _first_few(arrays.locate(case, "storage_charge_max", idle, text, ["storage"]))


def _blocking_lines(case: xr.Dataset) -> Iterator[Problem]:
    """Warn of 0 MW lines in loops.

    Such a line holds its ends at one angle, which stops the flow on the lines beside it.
    """
    capacity, in_service = np.broadcast_arrays(
        *(arrays.compact(case, f"line_{name}") for name in ("capacity", "in_service"))
    )
    start, end = (arrays.positions(case, f"line_{side}") for side in ("from", "to"))
    closed, zones = in_service & (capacity == 0), case.sizes["zone"]
    blocking = np.zeros(len(start), bool)
    if closed.any():
        for both in np.unique(np.vstack([closed, in_service & ~closed]), axis=1).T:
            zero, carrying = np.split(both, 2)
            island = graph.islands(start[carrying], end[carrying], zones)
            blocking |= zero & (island[start] == island[end])
    text = "0 MW in a loop also blocks the lines beside it; for an outage, set line_in_service to false"
    yield from _first_few(arrays.locate(case, "line_capacity", blocking, text, ["line"]))


def _splitting_outages(case: xr.Dataset) -> Iterator[Problem]:
    contingency = arrays.compact(case, "line_contingency")
    if not contingency.any():
        return
    start, end = (arrays.positions(case, f"line_{side}") for side in ("from", "to"))
    splits = np.zeros(len(start), bool)
    for lines in graph.topologies(arrays.compact(case, "line_in_service"))[0]:
        splits[lines] |= graph.bridges(start[lines], end[lines], case.sizes["zone"])
    text = "its loss would split the grid, so the market is not secured against it"
    yield from _first_few(arrays.locate(case, "line_contingency", contingency & splits, text))
