"""A schedule that a user brings: keep what it fixes, and choose the rest at least cost."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.budget import Budget
from chp.case import arrays
from chp.errors import InputError, Problem
from chp.market import results
from chp.market.dispatch import Dispatch
from chp.market.own_rows import all_faults
from chp.market.rowcheck import generator_faults
from chp.market.schedule import schedule_result
from chp.model.market import Market
from chp.model.program import Program
from chp.oracle.dynamic import stuck_units


def own_schedule(market: Market, schedule: xr.Dataset) -> xr.Dataset:
    """A whole schedule of this market, from `chp.commit` or completed from a user's."""
    if isinstance(schedule, xr.Dataset) and schedule.attrs.get("chp_kind") == "schedule":
        results.require_own(market, schedule)
        if _is_intact(market, schedule):
            return schedule
    return complete(market, schedule)


def _is_intact(market: Market, schedule: xr.Dataset) -> bool:
    """One that has been cut, reordered or edited since it was made counts as the user's own."""
    try:
        return not results.foreign_axes(market, schedule) and not all_faults(market, schedule)[0]
    except (KeyError, ValueError):
        return False


def complete(market: Market, given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    budget = Budget()
    given = given.to_dataset(name="commitment") if isinstance(given, xr.DataArray) else given
    if not isinstance(given, xr.Dataset):
        raise InputError("a schedule is a Dataset with commitment(generator, time), and power if you fix it")
    where, axes = arrays.source(given), (market.generator, market.time)
    on = results.aligned(given, "commitment", *axes)
    if not np.isin(on, (0, 1)).all():
        raise InputError(Problem("must be 0 or 1", "commitment"), where)
    power = results.aligned(given, "power", *axes) if "power" in given else None
    _refuse_faults(market, on > 0, power, where)

    dispatch = Dispatch(market)
    program = _with_quantities(dispatch, given, on > 0, power)
    found = dispatch.complete((on[market.unit_at] > 0) | market.units.must_on, program)
    if not found.found:
        raise InputError(
            "no dispatch meets all that the schedule fixes (reserve, storage, flows or a UnitConstraint)",
            where,
        )
    schedule = schedule_result(dispatch, found.x, -np.inf, np.inf, budget)
    return schedule.assign(commitment=schedule["commitment"].copy(data=on.astype(np.int8))).assign_attrs(
        status="given"
    )


def _refuse_faults(market: Market, on: np.ndarray, power: np.ndarray | None, where: str) -> None:
    if power is not None:
        rows = np.arange(len(on))
        faults = generator_faults(market.case, rows, on, power, np.zeros((len(on), 3, on.shape[1])))[0]
    else:
        fleet = market.fleet._replace(must_on=market.fleet.must_on | on, may_on=market.fleet.may_on & on)
        faults = stuck_units(market.case, fleet, market.generator)
    if faults:
        raise InputError(faults, where)


def _with_quantities(
    dispatch: Dispatch, given: xr.Dataset, on: np.ndarray, power: np.ndarray | None
) -> Program:
    market, program = dispatch.market, dispatch.keeping_off(on)
    if power is not None:
        program = program.requiring(dispatch.sold[0], power[market.unit_at])
        if len(market.convex_at):
            program = program.requiring(dispatch.convex_terms()[0], power[market.convex_at])
    if "reserve_held" in given and len(market.requirement):
        held = results.aligned(
            given, "reserve_held", results.reserve_axis(market), market.generator, market.time
        )
        for reserve, quantity in zip(market.reserves, held, strict=True):
            program = program.requiring(dispatch.sold[1 + reserve], quantity[market.unit_at])
    lower, upper = program.lower.copy(), program.upper.copy()
    for name in ("storage_charge", "storage_discharge", "link_flow", "bid_accepted"):
        if name in given and name in program.columns:
            at = program.columns[name]
            values = results.aligned(
                given, name, arrays.labels(market.case, name.partition("_")[0]), market.time
            )
            if ((values < lower[at] - 1e-6) | (values > upper[at] + 1e-6)).any():
                raise InputError(Problem("lies outside its limits (MW)", name), arrays.source(given))
            lower[at] = upper[at] = values
    return replace(program, lower=lower, upper=upper)
