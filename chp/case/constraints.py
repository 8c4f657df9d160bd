"""The tables of constraints and terms: which members and steps they cover, and what is wrong with them.

A constraint has one row for each of its *periods*, which are its steps, its days or the whole horizon.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.days import day_of_each_step
from chp.case.schema import TERM_QUANTITIES
from chp.errors import Problem, did_you_mean


def term_members(case: xr.Dataset) -> np.ndarray:
    """Return the position of each term's member in the table of its quantity; -1 if there is none such."""
    quantity, member = arrays.values(case, "term_quantity"), arrays.values(case, "term_member")
    position = np.full(len(member), -1)
    for name in TERM_QUANTITIES.keys() & set(quantity):
        has_quantity = quantity == name
        position[has_quantity] = (
            arrays.labels(case, TERM_QUANTITIES[name]).astype(str).get_indexer(member[has_quantity])
        )
    return position


def first_steps(case: xr.Dataset) -> np.ndarray:
    """Return, by (constraint, time), the first step of the period that each step is in."""
    per, step = arrays.values(case, "constraint_per")[:, None], np.arange(case.sizes["time"])
    of_day = step
    if (per == "day").any():
        of_day = np.maximum.accumulate(np.where(day_of_each_step(case).duplicated(), 0, step))
    return np.select([per == "day", per == "total"], [of_day, 0], step)


def on_totals(case: xr.Dataset) -> pd.Index:
    """Return the constraints that hold for the whole horizon."""
    return arrays.labels(case, "constraint")[arrays.values(case, "constraint_per") == "total"]


def share_of_days(case: xr.Dataset, steps: slice) -> np.ndarray:
    """Return, by (constraint, step in `steps`), the share of its period's hours that lies in `steps`."""
    first, hours = first_steps(case), arrays.hours(case)
    is_kept = np.zeros(len(hours), bool)
    is_kept[steps] = True
    shares = [
        (np.bincount(period, hours * is_kept)[period] / np.bincount(period, hours)[period])[steps]
        for period in first
    ]
    return np.reshape(shares, (len(first), is_kept.sum()))


def with_daily_limits_shared(case: xr.Dataset, part: xr.Dataset, steps: slice) -> xr.Dataset:
    """Return `part`, the case in `steps`, with daily limits prorated on days that it cuts short."""
    if ((share := share_of_days(case, steps)) == 1).all():
        return part
    return part.assign(
        constraint_limit=(("constraint", "time"), arrays.values(part, "constraint_limit") * share)
    )


def constraint_problems(case: xr.Dataset) -> Iterator[Problem]:
    blank = np.isnan(arrays.compact(case, "constraint_limit")).all(axis=1)
    yield from arrays.locate(case, "constraint_limit", blank, "is missing", ["constraint"])
    for name in ("constraint_limit", "constraint_penalty"):
        if name in case and "time" in case[name].dims:
            given = arrays.values(case, name)
            at_first = np.take_along_axis(given, first_steps(case), axis=1)
            text = "changes within its day or total, which has one row; repeat one value in all its steps"
            yield from arrays.locate(
                case, name, (given != at_first) & ~(np.isnan(given) & np.isnan(at_first)), text
            )


def term_problems(case: xr.Dataset) -> Iterator[Problem]:
    constraint, quantity, member = (
        arrays.values(case, f"term_{name}") for name in ("constraint", "quantity", "member")
    )

    def unknown(dim: str, label: str) -> str:
        if not label:
            return "is missing"
        return f"unknown {dim} '{label}'{did_you_mean(label, arrays.labels(case, dim))}"

    is_stray, position = arrays.positions(case, "term_constraint") < 0, term_members(case)
    yield from arrays.locate(
        case, "term_constraint", is_stray, lambda at: unknown("constraint", constraint[at])
    )
    is_stray = (position < 0) & np.isin(quantity, list(TERM_QUANTITIES))
    yield from arrays.locate(
        case, "term_member", is_stray, lambda at: unknown(TERM_QUANTITIES[quantity[at]], member[at])
    )

    burns = (quantity == "fuel_use") & (position >= 0)
    fuels = np.ones(len(member), int)
    fuels[burns] = np.isfinite(arrays.values(case, "heat_rate")).sum(axis=1)[position[burns]]

    def not_one_fuel(at: tuple[int, ...]) -> str:
        if fuels[at] > 1:
            return f"'{member[at]}' has several fuels, so its fuel_use is not linear"
        return f"'{member[at]}' has no heat_rate, so it has no fuel_use (MWh)"

    yield from arrays.locate(case, "term_member", fuels != 1, not_one_fuel)


def without_terms(case: xr.Dataset) -> Iterator[Problem]:
    is_empty = ~np.isin(np.arange(case.sizes["constraint"]), arrays.positions(case, "term_constraint"))
    return arrays.locate(case, "constraint_limit", is_empty, "the constraint has no terms", ["constraint"])
