"""Checks that involve more than one field. NaN passes them: it has been reported already."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import compact, labels, local_time, locate, positions
from chp.case.constraints import constraint_problems, term_problems
from chp.case.reserves import requirement_problems
from chp.case.schema import FIELDS, STEP_TOLERANCE
from chp.errors import Problem, did_you_mean

# Real files have curve ends and limits that are off by this much, relatively.
INPUT_NOISE_SHARE = 1e-9


def inconsistencies(case: xr.Dataset) -> Iterator[Problem]:
    yield from _settings(case)
    yield from _network(case)
    for field in FIELDS.values():
        if field.at_most and case.sizes.get(field.table):
            yield from _ordered(case, field.name, field.at_most)
    if case.sizes.get("generator"):
        yield from _limits(case)
        yield from _switching(case)
        yield from _curves(case)
        yield from _fuels(case)
    if case.sizes.get("storage"):
        yield from _storage(case)
    if case.sizes.get("requirement"):
        yield from requirement_problems(case)
    if case.sizes.get("constraint"):
        yield from constraint_problems(case)
    if case.sizes.get("term"):
        yield from term_problems(case)


def _column(case: xr.Dataset, name: str) -> np.ndarray:
    """Return a field as (member, time), either of which may have length 1."""
    given = compact(case, name)
    return given if given.ndim == 2 else given[:, None]


def exceeds(small: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Return where `small` is above `large` by more than the rounding noise of input files."""
    return small - large > INPUT_NOISE_SHARE * np.minimum(np.abs(small), np.abs(large))


def _ordered(case: xr.Dataset, small: str, large: str, when: np.ndarray | bool = True) -> Iterator[Problem]:
    """Yield a problem for each member whose field `small` exceeds its field `large` where `when` holds."""
    low, high, _ = np.broadcast_arrays(_column(case, small), _column(case, large), when)
    unit = FIELDS[small].unit
    yield from locate(
        case,
        small,
        exceeds(low, high) & when,
        lambda at: f"{low[at]:.10g} {unit} is above {large}, {high[at]:.10g} {unit}",
        (FIELDS[small].table, "time"),
    )


def _settings(case: xr.Dataset) -> Iterator[Problem]:
    floor, cap = float(compact(case, "price_floor")), float(compact(case, "price_cap"))
    if floor >= cap:
        yield Problem(f"{floor:g} is not below price_cap, {cap:g} (currency/MWh)", "price_floor")
    for name in ("lost_load_price", "requirement_penalty"):
        text = f"is above price_cap, {cap:g} currency/MWh; raise that"
        yield from locate(case, name, compact(case, name) > cap, text)
    text = f"is not above price_floor, {floor:g} currency/MWh"
    yield from locate(case, "lost_load_price", compact(case, "lost_load_price") <= floor, text)
    yield from _spacing(case)
    yield from _price_takers(case, floor, cap)


def _spacing(case: xr.Dataset) -> Iterator[Problem]:
    time = labels(case, "time")
    if isinstance(time, pd.DatetimeIndex):
        spacing, step = np.diff(time.values) / np.timedelta64(1, "h"), float(compact(case, "step_hours"))
        weighted = not np.isnan(compact(case, "weight")).any()
        uneven = spacing <= 0 if weighted else np.abs(spacing - step) > STEP_TOLERANCE * step
        if uneven.any():
            at = uneven.argmax()
            text = f"comes {spacing[at]:g} h after the step before it, but step_hours is {step:g} h"
            yield Problem(text, where={"time": local_time(case)[at + 1]})


def _price_takers(case: xr.Dataset, floor: float, cap: float) -> Iterator[Problem]:
    observed, taker = compact(case, "observed_price"), _column(case, "price_taker")
    yield from locate(
        case,
        "observed_price",
        taker & ~((observed >= floor) & (observed <= cap)),
        "a price-taker zone needs a price between price_floor and price_cap (currency/MWh)",
    )


def _limits(case: xr.Dataset) -> Iterator[Problem]:
    committable, low, high = (_column(case, name) for name in ("committable", "power_min", "power_max"))
    yield from _ordered(case, "power_min", "power_max", ~committable | (high != 0))
    yield from locate(case, "power_min", committable & (low < 0), "is below 0 MW in a committable unit")
    yield from locate(
        case,
        "availability",
        ~committable & exceeds(low, high * _column(case, "availability")) & ~exceeds(low, high),
        "leaves less than power_min (MW) in a generator that cannot switch off",
    )


def _switching(case: xr.Dataset) -> Iterator[Problem]:
    committable, on, power = (compact(case, name) for name in ("committable", "initial_on", "initial_power"))
    for name in (
        *("startup_cost", "start_type_cost", "startup_heat", "shutdown_cost", "min_up_time", "min_down_time"),
        *("startup_limit", "shutdown_limit", "shutdown_power_limit", "reserve_non_spinning_max"),
        *("startup_power_min", "shutdown_power_min"),
    ):
        given = _column(case, name)
        differs = ((given != FIELDS[name].default) & ~np.isnan(given)).any(axis=1)
        text = f"is set ({FIELDS[name].unit}), but the generator is not committable"
        yield from locate(case, name, differs & ~committable, text, ["generator"])
    yield from locate(
        case, "initial_power", committable & ~on & (np.abs(power) > 0), "is not 0 MW, but initial_on is false"
    )
    yield from locate(case, "initial_power", committable & on & (power < 0), "is below 0 MW")


def _paired(case: xr.Dataset, along: str, cost: str) -> Iterator[Problem]:
    """Check a cost curve or a list of start types: `along` must rise, and each entry needs a `cost`."""
    x, y = compact(case, along), np.atleast_3d(compact(case, cost))
    dims = FIELDS[along].dims
    unpaired = (np.isnan(x)[..., None] != np.isnan(y)).any(axis=2)
    yield from locate(case, along, unpaired & np.isnan(x), f"is missing ({FIELDS[along].unit})")
    yield from locate(case, cost, unpaired & ~np.isnan(x), f"is missing ({FIELDS[cost].unit})", dims)
    out_of_order = ((np.diff(x) <= 0) | (np.isnan(x[:, :-1]) & ~np.isnan(x[:, 1:]))).any(axis=1)
    yield from locate(
        case, along, out_of_order, f"must rise, without blanks ({FIELDS[along].unit})", dims[:1]
    )


def _curves(case: xr.Dataset) -> Iterator[Problem]:
    if case.sizes.get("start_type"):
        yield from _paired(case, "start_type_hours", "start_type_cost")
        falls = (np.diff(compact(case, "start_type_cost")) < 0).any(axis=1)
        yield from locate(case, "start_type_cost", falls, "falls with time offline (currency)", ["generator"])
    if case.sizes.get("point"):
        yield from _paired(case, "curve_power", "curve_cost")
        points, high = compact(case, "curve_power"), compact(case, "power_max")
        first, last = points[:, :1], np.fmax.reduce(points, axis=1, keepdims=True)
        short = exceeds(first, compact(case, "power_min")) | exceeds(high, last)
        yield from locate(
            case,
            "curve_power",
            short & (high != 0),
            lambda at: (
                f"runs from {first[at[0], 0]:g} to {last[at[0], 0]:g} MW, "
                "which does not cover power_min to power_max"
            ),
            ["generator", "time"],
        )


def _fuels(case: xr.Dataset) -> Iterator[Problem]:
    for name in ("no_load_heat", "startup_heat"):
        orphan = np.isnan(compact(case, "heat_rate")) & (compact(case, name) > 0)
        yield from locate(case, name, orphan, f"is set ({FIELDS[name].unit}) for a fuel with no heat_rate")


def _storage(case: xr.Dataset) -> Iterator[Problem]:
    yield from _ordered(case, "storage_level_min", "storage_target")
    above = exceeds(compact(case, "storage_initial_level"), compact(case, "storage_capacity").max(axis=1))
    # A capacity that changes holds from the end of the first step, so the store may come down to it.
    above &= "time" not in case["storage_capacity"].dims
    yield from locate(case, "storage_initial_level", above, "is above storage_capacity (MWh)")


def _network(case: xr.Dataset) -> Iterator[Problem]:
    region = compact(case, "zone_region")
    for table in ("link", "line", "border"):
        start, end = positions(case, f"{table}_from"), positions(case, f"{table}_to")
        known = (start >= 0) & (end >= 0)
        yield from locate(case, f"{table}_to", known & (start == end), f"is the same zone as {table}_from")
        if table == "border":
            outside = known & ((region[start] != region[end]) | (region[start] == ""))
            yield from locate(case, "border_to", outside, "is not in the same zone_region as border_from")
    link, links = compact(case, "port_link"), labels(case, "link")
    stray = positions(case, "port_link") < 0
    yield from locate(
        case, "port_link", stray, lambda at: f"unknown link '{link[at]}'{did_you_mean(link[at], links)}"
    )
    yield from locate(case, "line_reactance", compact(case, "line_reactance") == 0, "must not be 0")
    if case.sizes.get("branch"):
        touched = (np.abs(compact(case, "branch_ptdf")) > 0).any(axis=2)
        stray = touched & (region == "")
        yield from locate(case, "branch_ptdf", stray, "the zone has no zone_region", ["branch", "zone"])
        nowhere = ~touched.any(axis=1, keepdims=True) & (compact(case, "branch_ram") < 0)
        yield from locate(case, "branch_ram", nowhere, "is below 0 MW on a branch with no branch_ptdf")
        spans = np.array([len(set(region[row]) - {""}) > 1 for row in touched])
        yield from locate(case, "branch_ptdf", spans, "covers zones of more than one region", ["branch"])
