"""A feasible schedule, searched for around the hull solution."""

import sys
from dataclasses import replace

import numpy as np
import xarray as xr

from chp.budget import Budget
from chp.errors import SolverError
from chp.market import accounts, results
from chp.market.dispatch import Dispatch
from chp.market.dive import Rounding, dive
from chp.market.request import Request
from chp.methods.hull import Hull, solve_hull
from chp.methods.search import relative_gap
from chp.model.highs import LiveModel, Solution
from chp.model.market import Market
from chp.model.plans import Plans
from chp.oracle import dynamic

DEFAULT_GAP = 1e-3
# Commitments left open in the first round, and the factor by which that grows.
_FIRST, _GROWTH = 400, 2


def gap_for_pricing(market: Market) -> float:
    """Prices can hang on the commitment, so a rule that needs one solves a small case exactly."""
    return 0.0 if market.units.may_on.size <= _FIRST else DEFAULT_GAP


def search_schedule(market: Market, request: Request, gap: float) -> xr.Dataset:
    """Round the hull solution, then solve the MILP over ever more commitments, the cheapest to change first.

    A schedule costs the Lagrangian plus its uplifts, so changing a unit's commitment in one step
    costs at least that unit's regret. That bounds whatever a round left fixed.
    """
    budget = request.budget
    limits = replace(request.limits, tol=1e-7, progress=False, budget=budget.part(budget.remaining / 2))
    hull = solve_hull(request.oracle_for(market), request.method, limits)
    dispatch = Dispatch(market, request.formulation)
    rounding, bound = Rounding(hull), hull.lower_bound
    anchor, mixed = rounding.nearest[market.unit_at], rounding.mixed[market.unit_at]
    best = dispatch.complete(rounding.upward()[market.unit_at]).require("the first dispatch")

    def missing() -> float:
        return relative_gap(market, hull.at_best.prices, bound, dispatch.currency(best.objective))

    def keep_if_better(on: np.ndarray, stage: str) -> None:
        nonlocal best
        if not np.array_equal(on, dispatch.commitment(best.x)):
            best = min(best, dispatch.complete(on), key=lambda each: each.objective)
        if request.progress:
            cost = dispatch.currency(best.objective)
            line = f"{stage:>12}  cost {cost:.10g}  bound {bound:.10g}  gap {missing():.2e}"
            print(f"{line}  {budget.elapsed:.1f} s", file=sys.stderr)

    keep_if_better(dispatch.commitment(best.x), "rounded")
    # A small case goes to the MILP whole.
    if missing() > gap and anchor.size > _FIRST and not budget.spent:
        diving = replace(request, budget=budget.part(budget.remaining / 2))
        keep_if_better(dive(hull, diving, gap * abs(bound) / 8)[market.unit_at], "dived")

    regret = (
        np.zeros(anchor.shape)
        if missing() <= gap
        else np.where(mixed, 0, _regret(market, hull, anchor, budget))
    )
    order, count = np.sort(regret[np.isfinite(regret)]), _FIRST + int(mixed.sum())
    while missing() > gap and not budget.spent:
        cost = dispatch.currency(best.objective)
        threshold = min(order[count] if count < len(order) else np.inf, cost - hull.lower_bound)
        last = count >= len(order) or threshold >= cost - hull.lower_bound
        free = (regret <= threshold) | (dispatch.commitment(best.x) != anchor)
        # Early rounds are a means to the next, so none may take long over proving its own optimum.
        stage = (
            budget
            if last
            else budget.part(max(budget.remaining / 4, 1) if budget.seconds < np.inf else 10 + budget.elapsed)
        )
        enough = bound / (1 - gap * np.sign(bound))
        found = _improve(dispatch, anchor, free, best, stage, gap if last else gap / 4, enough)
        outside = hull.lower_bound + regret[~free].min(initial=np.inf)
        bound = max(bound, min(dispatch.currency(found.bound), outside))
        keep_if_better(dispatch.commitment((found if found.found else best).x), f"{free.sum()} open")
        if last and (found.status != "target" or dispatch.currency(best.objective) >= cost):
            break
        count *= _GROWTH
    return schedule_result(dispatch, best.x, bound, gap, budget)


def schedule_result(
    dispatch: Dispatch, x: np.ndarray, bound: float, gap: float, budget: Budget
) -> xr.Dataset:
    market = dispatch.market
    if dispatch.program.violation(x) > 1e-6:
        raise SolverError("the solver returned a schedule that breaks the model's rows")
    schedule = dispatch.quantities(x, whole=True)
    cost = accounts.total_cost(market, schedule)
    reached = max(0.0, cost - bound) / max(abs(cost), 1e-3 * dispatch.money)
    # A MILP's bound is only as sharp as its tolerances.
    status = (
        "optimal"
        if reached <= gap + 1e-9 or cost - bound <= 1e-6 * dispatch.money
        else budget.spent or "stalled"
    )
    attrs = {"status": status, "cost": cost, "lower_bound": min(bound, cost), "gap": reached}
    return results.finish(market, schedule, "schedule", **attrs, solve_seconds=budget.elapsed)


def _regret(market: Market, hull: Hull, anchor: np.ndarray, budget: Budget) -> np.ndarray:
    """The profit that a unit gives up by the other commitment in one step; 0 where that is not known."""
    regret = np.zeros(anchor.shape)
    known = np.flatnonzero(dynamic.fits(market.units) & ~market.constrained[market.unit_at])
    units, worth = market.units.take(known), market.worth(hull.at_best.prices)

    def profit(must_on: np.ndarray, may_on: np.ndarray) -> np.ndarray:
        plans: Plans = dynamic.DynamicBatch(known, units._replace(must_on=must_on, may_on=may_on)).respond(
            worth
        )
        possible = np.isfinite(plans.cost)
        plans.quantity[~possible] = 0
        return plans.profit(worth, market.units.zone)

    best = profit(units.must_on, units.may_on)
    for step in range(anchor.shape[1]):
        if budget.spent:
            break
        must_on, may_on = units.must_on.copy(), units.may_on.copy()
        must_on[:, step] |= ~anchor[known, step]
        may_on[:, step] &= ~anchor[known, step]
        regret[known, step] = (best - profit(must_on, may_on)).clip(0)
    return regret


def _improve(
    dispatch: Dispatch,
    anchor: np.ndarray,
    free: np.ndarray,
    best: Solution,
    budget: Budget,
    gap: float,
    enough: float,
) -> Solution:
    options = {"mip_rel_gap": 0.99 * gap, "mip_abs_gap": 1e-7, "objective_target": enough / dispatch.money}
    live = LiveModel(dispatch.fixed(anchor, free), **options)
    live.suggest(np.arange(len(best.x)), best.x)
    found = live.solve(budget)
    # The best schedule so far is feasible here, so any other verdict proves nothing.
    return replace(found, bound=-np.inf) if found.status in ("failed", "infeasible", "unbounded") else found
