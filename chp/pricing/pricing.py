"""`chp.price`: gather the options into a `Request`, and hand the market to a rule."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from chp.case import arrays
from chp.errors import InputError
from chp.hull.log import Progress
from chp.hull.methods import method_named
from chp.hull.request import Request
from chp.hull.search import Method
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import Oracle
from chp.pricing.own_rule import Rule
from chp.pricing.rule import rule_named
from chp.results.belonging import patched_rows
from chp.results.layout import about_schedule, overall_status
from chp.results.user_input import starting_from
from chp.scheduling.completing import own_schedule
from chp.scheduling.goal import Goal
from chp.scheduling.intuitive import with_intuitive_patch
from chp.scheduling.search import search_schedule
from chp.solver.budget import Budget


def price(
    case: xr.Dataset,
    rule: str | Rule = "convex-hull",
    *,
    method: str | Method = "level",
    tol: float = 1e-8,
    time_limit: float | None = None,
    iteration_limit: int | None = None,
    start: Any = None,
    canonical: bool = False,
    intuitive: bool = False,
    schedule: xr.Dataset | None = None,
    oracle: str = "dp",
    formulation: UnitFormulation | None = None,
    extensions: Sequence[Extension] = (),
    scheduler: Any = None,
    progress: Progress = False,
) -> xr.Dataset:
    """Price a case. Read `status` before the prices: it is `optimal` only if the gap was met.

    - `rule`: `convex-hull`, one of the [other rules](rules.md), such as `fixed-commitment`, or a `Rule`.
    - `method`: a name, or an object from `chp.methods` with its options.
    - `tol`: the relative gap between the bounds at which to stop.
    - `time_limit` (seconds), `iteration_limit` and Ctrl-C stop early and keep the best prices.
    - `start`: prices to begin from, as a result, an array or a number.
    - `canonical`: of all optimal prices, return the vector of least Euclidean norm.
    - `intuitive`: patch flow-based rows until no exchange runs from a dearer zone to a cheaper.
    - `schedule`: the one to price, for the rules that price a schedule; and `primal-dual`'s first guess.
    - `oracle`: `dp` or `milp`. `formulation` applies to MILPs and to `relaxed`.
    - `extensions`: your own [participants and constraints](modelling.md).
    - `scheduler`: `threads`, `synchronous`, `processes`, a dask address or a `distributed.Client`.
    - `progress`: print the iteration table to stderr, or call a function with each row.
    """
    request = Request(
        budget=Budget(time_limit),
        method=method_named(method),
        tol=tol,
        iteration_limit=iteration_limit,
        canonical=canonical,
        oracle=oracle,
        formulation=formulation,
        progress=progress,
    )
    if rule_named(rule).quantities != "convexified" and (canonical or start is not None):
        raise InputError(f"canonical and start apply to the convex-hull rule, not to {rule}")
    if rule_named(rule).schedule == "own" and schedule is not None:
        raise InputError(f"the {rule} rule makes its own schedule, so it takes none")
    with request.budget.running(), connected(scheduler) as client:
        market = Market(case, extensions, patched_rows(schedule))
        request = replace(
            starting_from(market, request, start),
            scheduler=client,
            schedule=None if schedule is None else own_schedule(market, schedule),
        )
        if intuitive:
            return with_intuitive_patch(market, request, partial(apply_rule, rule))[1]
        return apply_rule(rule, request.oracle_for(market), request)


def apply_rule(name: str | Rule, oracle: Oracle, request: Request) -> xr.Dataset:
    """Price the oracle's market, after finding a schedule if the rule needs one and has none."""
    rule, market, budget = rule_named(name), oracle.market, request.budget
    if why := rule.refusal(market):
        raise InputError(f"the {name} rule cannot price this case: {why}", arrays.source(market.case))
    if (size := rule.size(market)) > rule.largest_size:
        raise InputError(
            f"{name} pricing: {size:,} generator-steps is past its limit of {rule.largest_size:,}"
        )
    if rule.schedule in ("unused", "own") or request.schedule is not None:
        result = rule.prices(oracle, request)
        if rule.schedule == "priced" and request.schedule is not None:
            result.attrs |= about_schedule(request.schedule)
        return result.assign_attrs(solve_seconds=budget.elapsed)
    searching = replace(request, budget=budget.part(budget.remaining * rule.time_for_schedule))
    # Effort beyond the gap must leave the rule its time.
    schedule = search_schedule(oracle, searching, Goal.to_price(market, time_share=0.25))
    result = rule.prices(oracle, replace(request, schedule=schedule))
    if rule.schedule == "priced":
        statuses = result.attrs["status"], schedule.attrs["status"]
        result = result.assign_attrs(
            about_schedule(schedule), prices_status=statuses[0], status=overall_status(*statuses)
        )
    return result.assign_attrs(solve_seconds=budget.elapsed)
