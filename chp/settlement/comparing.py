"""`chp.compare`: several rules' prices, each settled on the same schedule, unless it makes its own."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
import xarray as xr

from chp.errors import InputError, NoResultError, Stopped
from chp.hull.log import announce
from chp.hull.request import Request
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.own_rule import Rule
from chp.pricing.pricing import apply_rule
from chp.pricing.rule import rule_named, rule_of_result
from chp.pricing.rules import RULES
from chp.results import layout
from chp.results.belonging import patched_rows
from chp.results.limit_tables import joined_limits, limit_table
from chp.results.of_constraints import constraint_names, violation_names
from chp.scheduling.completing import own_schedule
from chp.scheduling.goal import Goal
from chp.scheduling.search import search_schedule
from chp.settlement.settling import in_doubt, settled, warn_of_netting
from chp.solver.budget import Budget


def compare(
    case: xr.Dataset,
    schedule: xr.Dataset | None = None,
    *,
    rules: Sequence[str | Rule] | None = None,
    time_limit: float | None = 60.0,
    extensions: Sequence[Extension] = (),
    progress: bool = False,
) -> xr.Dataset:
    """Prices and settlement of each rule on one schedule, along a `rule` dimension.

    `rules` names those to run, or is `"all"` for all that apply, and may hold a `Rule` of your own.
    `european` is settled on its own schedule.
    `time_limit` holds for the schedule and for each rule. A rule that is too large for the case is
    left out unless `rules` names it; the attribute `left_out` says which and why.
    With [scenarios](many-runs.md#scenarios) in place of the case, each is compared on its own.
    """
    request = Request(budget=Budget(time_limit), progress=progress)
    rules = checked_rules(rules)
    with request.budget.running():
        market = Market(case, extensions, patched_rows(schedule))
        oracle, netting = request.oracle_for(market), warn_of_netting(market)
        if schedule is None:
            schedule = search_schedule(oracle, request, Goal.to_price(market))
        else:
            schedule = own_schedule(market, schedule)
        wanted, left_out = chosen_rules(market, rules)
        outcomes, failures = under_each(wanted, oracle, replace(request, schedule=schedule))
    left_out |= {rule: str(error) for rule, error in failures.items()}
    statuses = [schedule.attrs["status"], *(outcome["status"].item() for outcome in outcomes.values())]
    statuses += [
        getattr(error, "status", "time_limit")
        for error in failures.values()
        if isinstance(error, NoResultError)
    ]
    if not outcomes:
        raise NoResultError("no rule gave prices: " + "; ".join(left_out.values()))
    table = side_by_side(outcomes, schedule)
    return layout.finish(
        market,
        table,
        "comparison",
        status=layout.overall_status(*statuses),
        schedule_status=schedule.attrs["status"],
        schedule_lower_bound=min(_best_bound(table, schedule), schedule.attrs["cost"]),
        cost=schedule.attrs["cost"],
        left_out="\n".join(f"{rule}: {why}" for rule, why in left_out.items()),
        **netting,
    )


def checked_rules(rules: Sequence[str | Rule] | str | Rule | None) -> Sequence[str | Rule]:
    rules = [rules] if isinstance(rules, str | Rule) else rules or ()
    by_name: dict[str, str | Rule] = {}
    for rule in rules:
        if rule == "all":
            continue
        rule_named(rule)
        if by_name.setdefault(str(rule), rule) != rule:
            raise InputError(f"two rules are named '{rule}'; give each its own name")
    return rules


def chosen_rules(market: Market, asked: Sequence[str | Rule]) -> tuple[list[str | Rule], dict[str, str]]:
    """Return the rules to run, and the reason for each rule that is left out."""
    named, left_out = [name for name in asked if name != "all"], {}
    unnamed = [
        name for name in RULES if ("all" in asked or (not asked and rule_named(name).by_default(market)))
    ]
    for name in unnamed:
        if name in named:
            continue
        rule = rule_named(name)
        if why := rule.refusal(market):
            left_out[name] = why
        elif (size := rule.size(market)) > (most := rule.practical_size(market)):
            left_out[name] = (
                f"{size:,} generator-steps is past its practical size of {most:,}; name the rule to try it"
            )
    return [name for name in dict.fromkeys([*unnamed, *named]) if name not in left_out], left_out


def under_each(
    rules: list[str | Rule], oracle: Oracle, request: Request
) -> tuple[dict[str, xr.Dataset], dict[str, Exception]]:
    """Price and settle by each rule. Return the outcomes by rule, and the errors of those that failed."""
    outcomes, failures = {}, dict[str, Exception]()
    for rule in rules:
        announce(f"pricing by {rule}", request.progress, request.budget)
        if request.budget.interrupted:
            failures[str(rule)] = Stopped("interrupted", "this rule")
            continue
        try:
            with request.budget.renewed().running() as budget:
                outcomes[str(rule)] = _outcome(rule, oracle, replace(request, budget=budget, progress=False))
        except (NoResultError, InputError) as error:
            # A fault in a user's own function is theirs to mend, not a reason to leave the rule out.
            if isinstance(rule, Rule) and isinstance(error, InputError):
                raise
            failures[str(rule)] = error
    return outcomes, failures


def _outcome(rule: str | Rule, oracle: Oracle, request: Request) -> xr.Dataset:
    """Return a rule's prices, payments and limits.

    The attribute `own` lists the variables that only this rule has.
    """
    assert request.schedule is not None
    prices, is_own = apply_rule(rule, oracle, request), rule_named(rule).schedule == "own"
    payments = layout.without_context(settled(oracle, prices if is_own else request.schedule, prices))
    names = [name for name in ("energy_price", "reserve_price", "requirement_price") if name in prices]
    names += [f"{name}_price" for name in constraint_names(prices)]
    prices, imbalances = layout.without_context(prices), [*layout.IMBALANCES, *violation_names(prices)]
    by_rule = prices[names].merge(payments.drop_vars(imbalances, errors="ignore"))
    by_rule = by_rule.assign({name: prices.attrs[name] for name in ("status", "solve_seconds")})
    shadow_prices = [name for name in layout.price_names(prices) if name not in names]
    kept = [*layout.without_context(request.schedule).data_vars, *shadow_prices] if is_own else []
    of_rule_only = {f"{rule}_{name}": prices[name] for name in kept}
    of_rule_only |= {str(name): data for name, data in prices.items() if str(name).startswith("relaxed_")}
    outcome = by_rule.assign(limit_table(prices)).assign(of_rule_only).drop_attrs(deep=False)
    return outcome.assign_attrs(own="\n".join(of_rule_only), status=prices.attrs["status"])


def side_by_side(outcomes: dict[str, xr.Dataset], schedule: xr.Dataset) -> xr.Dataset:
    """Return the schedule together with the outcomes, concatenated along `rule`."""
    of_one_rule = {
        name: outcome[name] for outcome in outcomes.values() for name in outcome.attrs["own"].splitlines()
    }
    table = xr.concat(
        [
            outcome.drop_dims("limit", errors="ignore").drop_vars(of_one_rule, errors="ignore")
            for outcome in outcomes.values()
        ],
        pd.Index(list(outcomes), name="rule"),
        data_vars="all",
        coords="minimal",
        compat="override",
    )
    table = (
        table.merge(layout.without_context(schedule))
        .assign(joined_limits(outcomes, "rule"))
        .assign(of_one_rule)
    )
    is_shared = [rule_of_result(rule).schedule != "own" for rule in outcomes]
    table["uplift_in_doubt"].values[is_shared] = in_doubt(
        schedule.attrs["cost"], _best_bound(table, schedule)
    )
    return table.assign(european_against_the_rest(table, schedule.attrs["cost"]))


def _best_bound(table: xr.Dataset, schedule: xr.Dataset) -> float:
    """Return the best lower bound on the cost: the schedule's own, or the Lagrangian at any rule's prices."""
    return max(schedule.attrs["lower_bound"], float(table["lagrangian"].max()))


def european_against_the_rest(table: xr.Dataset, cost: float) -> dict[str, xr.DataArray]:
    """Return the variables that compare the `european` rule with the others, if it was run.

    `lost_welfare` is its schedule's cost less `cost`, and `price_difference` its prices less the hull's.
    """
    rules, differences = table.indexes["rule"], {}
    if "european" in rules:
        differences["lost_welfare"] = (table["schedule_cost"] - cost).where(table["rule"] == "european", 0.0)
    if "european" in rules and "convex-hull" in rules:
        european, hull = (
            table["energy_price"].sel(rule=rule, drop=True) for rule in ("european", "convex-hull")
        )
        differences["price_difference"] = (european - hull).assign_attrs(hull.attrs)
    return differences
