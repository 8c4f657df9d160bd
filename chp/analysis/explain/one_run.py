"""One rule of a comparison, or one scenario, as the prices that `chp.price` would have returned."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from chp.analysis.statistics import selection
from chp.case import arrays
from chp.case.timeaxis import step_positions
from chp.case.validate import validate
from chp.errors import InputError, SolverError, unknown
from chp.hull.gap import relative_gap
from chp.hull.request import Request
from chp.model.extensions import Extension, check_extensions
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.pricing import apply_rule
from chp.pricing.rule import rule_named, rule_of_result
from chp.pricing.rules import RULES
from chp.pricing.rules.convex_hull import hull_prices
from chp.results import accounts, belonging, layout
from chp.results.limit_tables import limit_table
from chp.results.noise import PRICE_TOLERANCE
from chp.results.user_input import price_vector, starting_from
from chp.scheduling.completing import own_schedule
from chp.scheduling.extension_rows import all_faults
from chp.scheduling.goal import Goal
from chp.scheduling.search import search_schedule
from chp.settlement.one_run import (
    is_one_rule,
    one_run,
    priced_scenario,
    require_one,
    schedule_in,
    usual_rule,
    with_members_of,
    with_own_schedule,
)
from chp.solver.budget import Budget
from chp.studies.replay import days_of_study

# Joined results keep no tolerance, so their prices count as hull prices up to this gap.
_LOOSEST_GAP = 1e-4
_PRICING_AGAIN_SECONDS = 60.0


def as_prices(market: Market, result: xr.Dataset) -> xr.Dataset:
    """Return the market's own prices from a result, or from one slice of a joined result."""
    require_one(result, "scenario", "rule")
    kind = result.attrs.get("chp_kind")
    if kind == "comparison" and "scenario" in result.coords:
        result = with_members_of(market.case, one_run(result))
    if is_one_rule(result):
        belonging.require_whole(market, result)
        part, rule = with_own_schedule(result), str(result["rule"].item())
    elif kind == "scenarios" and "scenario" in result.coords and not result["scenario"].ndim:
        part, rule = priced_scenario(market.case, result), str(result.attrs["rule"])
    else:
        belonging.require_whole(market, result)
        return result

    status = str(part["status"].item())
    part = part.drop_vars(["rule", "scenario", "status"], errors="ignore")
    if rule == "convex-hull":
        return _with_plans(market, part, status)
    if kind == "scenarios" and rule == "european" and all_faults(market, part)[0]:
        raise InputError("this scenario's outcome is not one of this case", arrays.source(result))
    part = part.assign_attrs(chp_kind="prices", rule=rule, status=status)
    # A comparison has the shared schedule, and not the dispatch and the shadow prices of each rule's LP.
    is_stripped = kind == "comparison" and rule in RULES and rule_named(rule).schedule != "own"
    return _priced_again(market, part) if is_stripped else part


def schedule_for(market: Market, result: xr.Dataset, schedule: xr.Dataset | None) -> xr.Dataset:
    """Return the user's schedule, or the one that a result has settled or priced, or else a new one."""
    if schedule is not None:
        return own_schedule(market, schedule)
    if "scenario" in result.coords:
        result = with_members_of(market.case, one_run(result))
    if is_one_rule(result):
        status = result.attrs.get("schedule_status", "optimal")
        return schedule_in(with_own_schedule(result)).assign_attrs(status=status)
    if rule_of_result(result.attrs["rule"]).quantities == "schedule":
        return result.assign_attrs(status=result.attrs.get("schedule_status", "optimal"))
    return search_schedule(
        Oracle(market), Request(budget=Budget(_PRICING_AGAIN_SECONDS)), Goal.to_price(market)
    )


def _priced_again(market: Market, part: xr.Dataset) -> xr.Dataset:
    """Run the rule again and return its full result if that has the same prices, or else `part`.

    A rule's prices need not be unique.
    """
    status = part.attrs.get("schedule_status", "optimal")
    request = Request(budget=Budget(_PRICING_AGAIN_SECONDS))
    schedule = schedule_in(part).assign_attrs(
        status=status, cost=float(part["schedule_cost"]), lower_bound=-np.inf
    )
    with suppress(SolverError), request.budget.running():
        again = apply_rule(part.attrs["rule"], Oracle(market), replace(request, schedule=schedule))
        if _have_same_prices(market, part, again):
            return again
    return part


def _have_same_prices(market: Market, one: xr.Dataset, other: xr.Dataset) -> bool:
    vectors = price_vector(market, one), price_vector(market, other)
    return np.allclose(*vectors, rtol=PRICE_TOLERANCE, atol=PRICE_TOLERANCE)


def day_to_explain(
    case: xr.Dataset,
    study: xr.Dataset,
    time: Any,
    zone: Any,
    order: Any,
    generator: Any,
    extensions: Sequence[Extension],
) -> tuple[Market, xr.Dataset, np.ndarray]:
    """Return a day's market, one rule of it, and the steps asked for.

    It is the day of the order, of the generator's largest uplift, or of the highest price.
    """
    if "rule" in study.dims:
        study = study.sel(rule=usual_rule(study, for_order=order is not None))
    case, day_of_step = validate(case), study["step_day"].values
    belonging.require_of_case(case, check_extensions(extensions, case), study)
    is_asked = np.isin(np.arange(len(day_of_step)), step_positions(case, time))
    is_asked &= np.isin(day_of_step, study["day"].values)
    if order is not None and "order_day" in study.coords:
        if str(order) not in (names := selection.names(study["order"].values)):
            raise unknown("order", order, names)
        is_asked &= day_of_step == study["order_day"].values[names.index(str(order))]
    if not is_asked.any():
        raise InputError("that time or order is not on the days that are selected", arrays.source(study))
    zones = selection.own_zones(study) if zone is None else selection.zones(study, zone)
    highest = study["energy_price"].sel(zone=zones).round(9).fillna(-np.inf).max("zone").values
    if str(generator) in study.indexes["participant"] and generator is not None and "day" in study.dims:
        uplift = study["uplift"].sel(participant=str(generator)).fillna(-np.inf)
        highest = uplift.to_series().reindex(day_of_step, fill_value=-np.inf).to_numpy()
    day = day_of_step[np.flatnonzero(is_asked)[highest[is_asked].argmax()]]
    study = study.sel(day=day) if "day" in study.dims else study
    one_run(study)  # which refuses a day without prices, with the reason
    return *next(days_of_study(case, study, extensions)), np.flatnonzero(is_asked[day_of_step == day])


def _with_plans(market: Market, part: xr.Dataset, status: str) -> xr.Dataset:
    """Return hull prices with their plans. A joined result keeps none, so the hull is solved again."""
    oracle, prices = Oracle(market), price_vector(market, part)
    solved = hull_prices(oracle, starting_from(market, Request(), part))
    gap = relative_gap(market, prices, accounts.lagrangian(oracle, prices, part), solved.attrs["upper_bound"])
    if status == "optimal" and gap > _LOOSEST_GAP:
        raise InputError("these are not the convex hull prices of this case", arrays.source(part))
    if status == "optimal" and _have_same_prices(market, part, solved):
        return solved
    # Hull prices need not be unique. The optimal plans fit all of them, but the shadow prices do not.
    stale = [name for name, data in solved.items() if data.dims == ("limit",)] + layout.price_names(solved)
    kept = [name for name in stale if name in part] + list(limit_table(part))
    return (
        solved.drop_vars(stale)
        .assign({name: part[name].variable for name in kept})
        .assign_attrs(status=status)
    )
