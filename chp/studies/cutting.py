"""What belongs to each day of a long case: its steps, its orders and its part of a window's cost."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import allowances, arrays, constraints
from chp.case.days import day_of_each_step
from chp.case.schema import FIELDS
from chp.case.timeaxis import whole_steps
from chp.errors import InputError, Problem
from chp.model.market import Market
from chp.participants.book.book import Book
from chp.results import accounts

# The fields through which what a generator does in one step bears on the next.
_TIES_BETWEEN_STEPS = (
    *("startup_cost", "start_type_cost", "startup_heat", "shutdown_cost", "min_up_time", "min_down_time"),
    *("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "shutdown_power_limit"),
    *("startup_power_min", "shutdown_power_min"),
)


class Day(NamedTuple):
    """One day of a long case. Its `window` is its own `steps` plus the look-ahead."""

    label: Hashable
    steps: slice
    window: slice
    orders: pd.Index

    @property
    def length(self) -> int:
        return int(self.steps.stop - self.steps.start)


def days_of(case: xr.Dataset, look_ahead: float = 0.0, *, has_extensions: bool = False) -> list[Day]:
    """Split a case into local days. They get a look-ahead only if something links one day to the next."""
    steps = _steps_by_day(case)
    _refuse_totals_across(case, steps)
    ahead = whole_steps(case, look_ahead, "look_ahead")
    if not (has_extensions or _has_state(case)):
        ahead = 0
    return [
        Day(label, span, slice(span.start, min(span.stop + ahead, case.sizes["time"])), orders)
        for (label, span), orders in zip(steps.items(), _orders_by_day(case, steps), strict=True)
    ]


def _has_state(case: xr.Dataset) -> bool:
    """Whether anything ties one day to the next. A generator or a store that can do nothing does not."""

    def is_set(name: str) -> np.ndarray:
        """For each member, whether the field has a value anywhere other than 0, a blank or no limit."""
        given = arrays.compact(case, name)
        is_limit = FIELDS[name].default == np.inf
        return (np.isfinite(given) & ((given != 0) | is_limit)).any(axis=tuple(range(1, given.ndim)))

    can_run = is_set("power_max") | is_set("power_min")
    is_tied = np.any([is_set(name) for name in _TIES_BETWEEN_STEPS], axis=0)
    can_trade = is_set("storage_charge_max") | is_set("storage_discharge_max")
    return bool((can_run & is_tied).any() or can_trade.any())


def _steps_by_day(case: xr.Dataset) -> dict[Hashable, slice]:
    """Return the steps of each local day. Without dates, a day is 24 hours."""
    if not isinstance(arrays.labels(case, "time"), pd.DatetimeIndex):
        whole_steps(case, 24, "a day")
    day = day_of_each_step(case)
    first = np.flatnonzero(~day.duplicated()).tolist()
    return {day[begin]: slice(begin, end) for begin, end in zip(first, [*first[1:], len(day)], strict=True)}


def _orders_by_day(case: xr.Dataset, days: dict[Hashable, slice]) -> list[pd.Index]:
    """Return each day's orders.

    Each day is a separate auction, so a family of orders with tranches on several days is refused.
    """
    if not case.sizes.get("order"):
        return [pd.Index([])] * len(days)
    book, ends = Book(case), [steps.stop for steps in days.values()]
    day = pd.Series(np.searchsorted(ends, book.step[~book.is_free], "right"))
    family = book.families.number
    of_family = day.groupby(family[book.order[~book.is_free]]).agg(["min", "max"]).reindex(family)
    text = "it, or its family or group, has tranches on several days; price the case in one piece"
    if problems := list(
        arrays.locate(case, "order_kind", (of_family["min"] < of_family["max"]).to_numpy(), text)
    ):
        raise InputError(problems, arrays.source(case))
    return [book.orders[of_family["min"].to_numpy() == number] for number in range(len(days))]


def _refuse_totals_across(case: xr.Dataset, days: dict[Hashable, slice]) -> None:
    """Refuse limits on a total over several days, such as emissions, since no day knows its share."""
    text = "a limit on a total over all days; price the case in one piece"
    stores = arrays.labels(case, "storage")[allowances.stores(case)]
    problems = [Problem(f"holds the allowances of {text}", where={"storage": name}) for name in stores]
    problems += [
        Problem(f"is {text}, or make it per day", where={"constraint": name})
        for name in constraints.on_totals(case)
    ]
    if len(days) > 1 and problems:
        raise InputError(problems, arrays.source(case))


def cost_of_first_steps(market: Market, schedule: xr.Dataset, count: int, orders: pd.Index) -> float:
    """Return the cost of the first `count` steps of a window's schedule, with only these `orders`."""
    is_kept = {
        "time": np.arange(len(market.time)) < count,
        "order": arrays.labels(market.case, "order").isin(orders),
    }
    is_kept["tranche"] = arrays.positions(market.case, "tranche_time") < count
    # All but the generators' costs are linear, so the look-ahead drops out with its quantities.
    quantities = {
        name: data * xr.Variable(dim, is_kept[dim])
        for name, data in schedule.items()
        for dim in is_kept
        if dim in data.dims
        and data.dtype.kind in "if"
        and name not in ("commitment", "power", "reserve_held")
    }
    if "storage_level" in schedule:
        level = schedule["storage_level"]
        quantities["storage_level"] = level.where(xr.Variable("time", is_kept["time"]), level[:, count - 1])
    others = accounts.cleared(market, schedule.assign(quantities))
    convex = market.fleet.take(market.convex_at)
    generators = np.vstack(
        [
            accounts.unit_plans(market, schedule).step_cost,
            convex.step_cost(convex.may_on, schedule["power"].values[market.convex_at]),
        ]
    )
    return float(
        generators[:, :count].sum()
        + sum(account.cost.sum() for account in others if account.kind != "generator")
    )
