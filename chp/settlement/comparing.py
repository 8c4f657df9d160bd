"""`chp.compare`: several rules' prices, each settled on the same schedule."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from chp.errors import InputError, NoResultError, Stopped
from chp.methods.request import Request
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.pricing import apply_rule
from chp.pricing.rule import rule_named
from chp.pricing.rules import RULES
from chp.results import layout
from chp.results.belonging import patched_rows
from chp.results.limit_tables import joined_limits, limit_table
from chp.scheduling.given import own_schedule
from chp.scheduling.search import gap_for_pricing, search_schedule
from chp.settlement.settling import settled
from chp.solver.budget import Budget


def compare(
    case: xr.Dataset,
    schedule: xr.Dataset | None = None,
    *,
    rules: Sequence[str] | None = None,
    time_limit: float | None = 60.0,
    extensions: Sequence[Extension] = (),
    progress: bool = False,
) -> xr.Dataset:
    """Prices and settlement of each rule on one schedule, along a `rule` dimension.

    `time_limit` holds for the schedule and for each rule. A rule that is too large for the case is
    left out unless `rules` names it; the attribute `left_out` says which and why.
    """
    request = Request(budget=Budget(time_limit), progress=progress)
    for rule in rules or ():
        rule_named(rule)
    with request.budget.running():
        market = Market(case, extensions, patched_rows(schedule))
        oracle = request.oracle_for(market)
        if schedule is None:
            schedule = search_schedule(oracle, request, gap_for_pricing(market))
        else:
            schedule = own_schedule(market, schedule)
        left_out = {} if rules else _too_large(market)
        wanted = [rule for rule in rules or RULES if rule not in left_out]
        outcomes, failures = _under_each(wanted, oracle, replace(request, schedule=schedule))
    left_out |= {rule: str(error) for rule, error in failures.items()}
    statuses = [schedule.attrs["status"], *(str(each["status"].item()) for each in outcomes.values())]
    statuses += [
        getattr(each, "status", "time_limit") for each in failures.values() if isinstance(each, NoResultError)
    ]
    if not outcomes:
        raise NoResultError("no rule gave prices: " + "; ".join(left_out.values()))
    axis = pd.Index(list(outcomes), name="rule")
    by_rule = [each.drop_dims("limit", errors="ignore") for each in outcomes.values()]
    table = xr.concat(by_rule, axis, coords="minimal", compat="override").assign(
        joined_limits(outcomes, "rule")
    )
    return layout.finish(
        market,
        table.merge(layout.without_context(schedule)),
        "comparison",
        status=layout.overall_status(*statuses),
        schedule_status=schedule.attrs["status"],
        left_out="\n".join(f"{rule}: {why}" for rule, why in left_out.items()),
    )


def _under_each(
    rules: list[str], oracle: Oracle, request: Request
) -> tuple[dict[str, xr.Dataset], dict[str, Exception]]:
    """Prices and payments by rule, and why the other rules have none."""
    outcomes, failures = {}, dict[str, Exception]()
    for rule in rules:
        if request.progress:
            print(f"pricing by {rule} ...", file=sys.stderr)
        if request.budget.interrupted:
            failures[rule] = Stopped("interrupted", "this rule")
            continue
        try:
            with request.budget.renewed().running() as budget:
                outcomes[rule] = _outcome(rule, oracle, replace(request, budget=budget, progress=False))
        except (NoResultError, InputError) as error:
            failures[rule] = error
    return outcomes, failures


def _outcome(rule: str, oracle: Oracle, request: Request) -> xr.Dataset:
    assert request.schedule is not None
    prices = apply_rule(rule, oracle, request)
    names = [name for name in ("energy_price", "reserve_price", "requirement_price") if name in prices]
    payments = layout.without_context(settled(oracle, request.schedule, prices))
    about = {name: prices.attrs[name] for name in ("status", "solve_seconds")}
    return (
        prices[names]
        .merge(payments.drop_vars(layout.IMBALANCES, errors="ignore"))
        .assign(about)
        .assign(limit_table(prices))
    )


def _too_large(market: Market) -> dict[str, str]:
    sizes = {name: (rule_named(name).size(market), rule_named(name).practical_size) for name in RULES}
    return {
        name: f"{size:,} generator-steps is past its practical size of {most:,}; name the rule to try it"
        for name, (size, most) in sizes.items()
        if size > most
    }
