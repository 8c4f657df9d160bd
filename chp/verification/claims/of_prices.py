"""Verify prices: their lower bound with the MILP oracle, and their quantities row by row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from chp.errors import InputError, Problem
from chp.hull.gap import relative_gap
from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.abilities import Outcomes
from chp.model.generator_terms import SWITCHES, switches
from chp.model.market import Market
from chp.model.rough_prices import typical_price
from chp.oracle.fleet import Oracle
from chp.participants.grid.limit_table import limits_in
from chp.pricing.rule import rule_of_result
from chp.results import accounts, variables
from chp.results.user_input import price_vector
from chp.scheduling.extension_rows import all_faults, constraint_faults, extension_faults
from chp.verification.claims.checks import Check, agrees, as_recomputed, checked_schedule, rows_hold, spent
from chp.verification.rows import Reading, System, generator_faults, limit_faults, reserves_of

_OUTCOME_TOLERANCE = 1e-3
_COST_BOUND_SHARE = 1e-9
_COST_BOUND_TOLERANCE = 1e-2  # in currency
_RESERVE_PRICE_SUM_SHARE = 1e-12
_UNDERSTATED_BOUND_SHARE = 1e-8
_SOLVER_POWER_TOLERANCE = 1e-7  # MW
_UNREPORTED_IMBALANCE_WEIGHT = 1e-3
_TIGHTEST_CHECKED_GAP = 1e-11
_INTEGRALITY_TOLERANCE = 1e-9
_PLAN_ROW_TOLERANCE = 1e-6
_PLAN_MEAN_SHARE = 1e-9
_PLAN_MEAN_TOLERANCE = 1e-7
_WEIGHT_SUM_TOLERANCE = 1e-9


class _Schedules(NamedTuple):
    """Weighted schedules, one in each row. A generator may have several."""

    generator: np.ndarray
    weight: np.ndarray
    on: np.ndarray
    power: np.ndarray
    reserve: np.ndarray


def check_prices(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    prices, rule = price_vector(market, result), rule_of_result(result.attrs["rule"])
    oracle, quantities = Oracle(market, "milp", scheduler=scheduler), rule.quantities
    yield _within_bounds(market, result, prices)
    yield _lagrangian(oracle, prices, result)
    if rule.faults:
        yield rows_hold(f"{result.attrs['rule']} conditions", list(rule.faults(oracle, result)))
    for participant in market.having(Outcomes):
        if again := participant.outcomes(result, market.energy(market.worth(prices))):
            yield as_recomputed(f"{participant.kind}s", result, again, _OUTCOME_TOLERANCE)
    if "cost_lower_bound" in result.attrs:
        yield _bound_on_cost(result)
    # Binding limits are listed only with prices that are duals, and not in results of the first format.
    if market.lines and "energy_component" in result:
        earned = market.worth_by_quantity(prices).get("line_flow", np.zeros(len(market.time)))
        charges = -earned.reshape(-1, len(market.time)) / market.hours
        yield rows_hold("binding limits", list(limit_faults(Reading(market.case), result, charges)))
    if quantities == "schedule":
        whole = result.assign(commitment=result["commitment"].round(6))
        yield from checked_schedule(market, whole, result.attrs["cost"])
    elif quantities == "relaxed":
        yield _market_rows(market, result)
    else:
        yield from _certificate(market, result, prices)


def check_scenario(market: Market, part: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    """Check one of `price_scenarios`. It keeps no plans, so the hull is solved again for its upper bound."""
    prices, rule = price_vector(market, part), rule_of_result(part.attrs["rule"])
    oracle = Oracle(market, "milp", scheduler=scheduler)
    lower, upper = float(part["lower_bound"]), float(part["upper_bound"])
    yield _within_bounds(market, part, prices)
    yield _lagrangian(oracle, prices, part.assign_attrs(lower_bound=lower))
    if rule.faults:
        yield rows_hold(f"{part.attrs['rule']} conditions", list(rule.faults(oracle, part)))
    if rule.quantities == "schedule":
        yield rows_hold(
            "schedule", all_faults(market, part.assign(commitment=part["commitment"].round(6)))[0]
        )
    else:
        yield _market_rows(market, part)
    if rule.quantities == "convexified":
        again = solve_hull(Oracle(market), Request()).lower_bound
        holds = relative_gap(market, prices, upper, again) <= _UNDERSTATED_BOUND_SHARE
        yield Check(
            "upper bound", holds, f"{upper:.12g}, and the hull value is {again:.12g} when solved again"
        )


def _bound_on_cost(result: xr.Dataset) -> Check:
    cost, bound, status = (result.attrs[name] for name in ("cost", "cost_lower_bound", "status"))
    rounding = _COST_BOUND_SHARE * abs(cost) + _COST_BOUND_TOLERANCE
    fits = bound <= cost + rounding and (status != "optimal" or cost - bound <= rounding)
    text = f"{bound:.12g} {'fits' if fits else 'does not fit'} the cost and status; it is not recomputed"
    return Check("bound", bool(fits), text)


def _within_bounds(market: Market, result: xr.Dataset, prices: np.ndarray) -> Check:
    inside = np.array_equal(prices, np.clip(prices, *market.price_bounds))
    if len(market.requirement):
        summed = variables.price_variables(market, prices)["reserve_price"].values
        inside &= np.allclose(result["reserve_price"], summed, rtol=_RESERVE_PRICE_SUM_SHARE, atol=0)
    fault = "outside the floor or cap, or reserve_price is not the sum of requirement_price"
    return Check("prices", inside, "within floor and cap" if inside else fault)


def _lagrangian(oracle: Oracle, prices: np.ndarray, result: xr.Dataset) -> Check:
    name, stated = "lower bound", result.attrs["lower_bound"]
    if stated == -np.inf:
        return Check(name, True, "none is stated")
    try:
        terms = np.concatenate(
            [prices * oracle.market.payment, -accounts.best_profits(oracle, prices, result)]
        )
    except InputError as unbounded:
        return Check(name, False, str(unbounded))
    market, recomputed = oracle.market, terms.sum()
    allowed = _worth_of_tolerance(market, prices)
    # Rounding in a huge member's shadow prices only lowers the stated bound, which then still holds.
    if stated < recomputed:
        allowed += _UNDERSTATED_BOUND_SHARE * abs(recomputed)
    turnover = np.abs(terms).sum() + _typical_revenue(market, prices)
    check = agrees(name, stated, recomputed, turnover, allowed)
    if check.passed or not market.lines or result.attrs["rule"] != "convex-hull":
        return check
    # A search that stopped short on a large grid states the weaker bound that its multipliers prove.
    limits, flows = limits_in(market.lines.grid, result), result["line_flow"].values
    overstated = market.lines.overstated_rent(market.worth_by_quantity(prices), flows, limits)
    return agrees(name, stated, recomputed - max(overstated, 0.0), turnover, allowed)


def _worth_of_tolerance(market: Market, prices: np.ndarray) -> float:
    """Return what a member smaller than the solver's tolerance (MW) can earn, which a solver may miss."""
    return float(_SOLVER_POWER_TOLERANCE * np.abs(market.energy(prices)).max(axis=0) @ market.hours)


def _typical_revenue(market: Market, prices: np.ndarray) -> float:
    """Return a typical generator's revenue, as a scale for rounding where revenue and cost cancel to 0."""
    price = max(np.abs(prices).max(), typical_price(market, prices))
    return float(price * market.scales.size * market.hours.sum())


def _system(market: Market, result: xr.Dataset) -> tuple[System, list[Problem], float]:
    """Check everything but the generators. Return the `System`, the faults and the cost."""
    supply, cost, faults = extension_faults(market, result, whole=False)
    system = System(market.case, result, supply)
    faults += system.faults()
    return system, faults, cost + system.cost


def _market_rows(market: Market, result: xr.Dataset) -> Check:
    """Check a relaxed schedule: the system's rows, and for generators only the outer bounds on output."""
    system, faults, _ = _system(market, result)
    read = system.read
    least, most = read["power_min"].clip(max=0), read["power_max"] * read["availability"]
    if len(most):
        faults += read.within("generator", "power", result["power"].values, least, most)
    return rows_hold("market rows", faults)


def _certificate(market: Market, result: xr.Dataset, prices: np.ndarray) -> Iterator[Check]:
    """Check the convexified schedule's feasibility and cost, and that the status fits the gap."""
    if result.attrs["upper_bound"] == np.inf:
        status = result.attrs["status"]
        yield Check("status", status != "optimal", f"{status}, with no upper bound")
        return
    _, faults, system_cost = _system(market, result)
    unit_faults, unit_cost = _convexified_generators(market, result)
    yield rows_hold("convexified schedule", faults + unit_faults + list(_convexified_members(market, result)))

    # An imbalance too small to report still counts at the cap.
    unreported = (
        _UNREPORTED_IMBALANCE_WEIGHT
        * min(market.price_cap, 1e3 * np.abs(prices).max() + 1e4)
        * np.abs(market.payment).sum()
    )
    turnover = spent(market, result) + _typical_revenue(market, prices) + unreported
    cost, allowed = system_cost + unit_cost, _worth_of_tolerance(market, prices)
    yield agrees("upper bound", result.attrs["upper_bound"], cost, turnover, allowed)

    gap = relative_gap(market, prices, result.attrs["lower_bound"], result.attrs["upper_bound"])
    honest = result.attrs["status"] != "optimal" or gap <= max(result.attrs["tol"], _TIGHTEST_CHECKED_GAP)
    yield Check("status", honest, f"{result.attrs['status']} at a gap of {gap:.2g}")


def _convexified_generators(market: Market, result: xr.Dataset) -> tuple[list[Problem], float]:
    """Check that each generator follows a feasible schedule, or a weighted mean of several.

    Return the faults and the generators' cost.
    """
    count, reserve = len(market.generator), reserves_of(market.case, result)
    rows = _Schedules(
        np.arange(count), np.ones(count), result["commitment"].values, result["power"].values, reserve
    )
    faults: list[Problem] = []
    if "plan_weight" in result:
        plans = _Schedules(
            market.generator.get_indexer(result["plan_generator"].values),
            result["plan_weight"].values,
            result["plan_commitment"].values,
            result["plan_power"].values,
            reserves_of(market.case, result, "plan_reserve_held", "plan"),
        )
        faults += _wrong_means(market, result, rows, plans)
        unmixed = ~np.isin(rows.generator, plans.generator)
        rows = _Schedules(*(np.concatenate([a[unmixed], b]) for a, b in zip(rows, plans, strict=True)))
    if not np.allclose(rows.on, rows.on.round(), rtol=0, atol=_INTEGRALITY_TOLERANCE):
        faults.append(Problem("is a fraction in a generator without plans", "commitment"))
    of_rows, cost = generator_faults(market.case, rows.generator, rows.on > 0.5, rows.power, rows.reserve)
    of_constraints, added_cost = constraint_faults(market, rows.generator, rows.on, rows.power, rows.reserve)
    return faults + of_rows + of_constraints, float(rows.weight @ (cost + added_cost.sum(axis=1)))


def _convexified_members(market: Market, result: xr.Dataset) -> Iterator[Problem]:
    """Yield a fault for each non-convex participant that is not a weighted mean of feasible plans."""
    for participant in market.non_convex:
        plans, weight = participant.mixed_plans(result)
        where = {"participant": participant.name}
        if max(map(participant.standalone.program.violation, plans)) > _PLAN_ROW_TOLERANCE:
            yield Problem("has a plan that breaks its own rows", where=where)
        mean = (weight[:, participant.member_of_column] * plans).sum(axis=0)
        is_mean = np.allclose(
            mean, participant.plan(result), rtol=_PLAN_MEAN_SHARE, atol=_PLAN_MEAN_TOLERANCE
        )
        if not is_mean or weight.min() < 0 or np.abs(weight.sum(axis=0) - 1).max() > _WEIGHT_SUM_TOLERANCE:
            yield Problem("is not the weighted mean of its plans", where=where)


def _wrong_means(
    market: Market, result: xr.Dataset, stated: _Schedules, plans: _Schedules
) -> Iterator[Problem]:
    switched = switches(plans.on, market.fleet.initial_on[plans.generator])
    of_switches = [
        (switched[:, at], result[name].values) for at, name in enumerate(SWITCHES) if name in result
    ]
    for generator in np.unique(plans.generator):
        its_plans = plans.generator == generator
        weight = plans.weight[its_plans]
        pairs = [(plans.power, stated.power), (plans.reserve, stated.reserve)]
        if not market.indifferent[generator]:
            pairs += of_switches
        is_mean = all(
            np.allclose(
                np.tensordot(weight, planned[its_plans], 1),
                mean[generator],
                rtol=_PLAN_MEAN_SHARE,
                atol=_PLAN_MEAN_TOLERANCE,
            )
            for planned, mean in pairs
        )
        if not is_mean or weight.min() < 0 or abs(weight.sum() - 1) > _WEIGHT_SUM_TOLERANCE:
            yield Problem(
                "is not the weighted mean of its plans", where={"generator": market.generator[generator]}
            )
