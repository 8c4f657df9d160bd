"""Verify a comparison: its schedules, what defines each rule, and each settlement with the MILP oracle."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from chp.hull.request import Request
from chp.hull.solving import solve_hull
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.rule import rule_of_result
from chp.results import layout
from chp.settlement.comparing import european_against_the_rest
from chp.settlement.one_run import is_one_rule, with_own_schedule
from chp.settlement.settling import settled
from chp.verification.claims.checks import AGREE, Check, as_recomputed, checked_schedule, rows_hold

_NOT_IN_EARLIER_FORMATS = ("network_shortfall", "total_bill")
_EUROPEAN_DIFFERENCE_TOLERANCE = 1e-6
_SETTLEMENT_NOISE = 1e-9  # in currency
_HULL_VALUE_SHARE = 2e-8  # by which a stated hull value may fall short of the one solved again


def check_comparison(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    cost = result.attrs.get("cost", float(result["schedule_cost"].values.flat[0]))
    yield from checked_schedule(market, result, cost)
    oracle = Oracle(market, "milp", scheduler=scheduler)
    for name in result["rule"].values.flat:
        rule = rule_of_result(str(name))
        part = with_own_schedule(result if is_one_rule(result) else result.sel(rule=name))
        if rule.schedule == "own":
            checks = checked_schedule(market, part, float(part["schedule_cost"]))
            yield from (check._replace(name=f"{name} {check.name}") for check in checks)
        if rule.faults:
            yield rows_hold(f"{name} conditions", list(rule.faults(oracle, part)))
        if rule.quantities == "convexified" and part["status"] == "optimal":
            yield _is_hull_value(market, part)
        bare = part.drop_attrs(deep=False)
        again = layout.without_context(settled(oracle, bare, bare)).drop_vars("uplift_in_doubt")
        again = again.drop_vars([name for name in _NOT_IN_EARLIER_FORMATS if name not in part])
        if set(part.indexes["participant"]) == set(again.indexes["participant"]):
            part = part.sel(participant=again.indexes["participant"])
        yield as_recomputed(f"{name} settlement", part, again.data_vars, _rounding(again))
        if "uplift_in_doubt" in part:
            yield _doubt_fits(f"{name} uplift in doubt", part, is_shared=rule.schedule != "own")
    if not is_one_rule(result) and (differences := european_against_the_rest(result, cost)):
        yield as_recomputed("european against the rest", result, differences, _EUROPEAN_DIFFERENCE_TOLERANCE)


def _rounding(settlement: xr.Dataset) -> float:
    money = sum(float(abs(settlement[name]).sum()) for name in ("revenue", "cost", "best_profit"))
    return AGREE * money + _SETTLEMENT_NOISE


def _doubt_fits(name: str, part: xr.Dataset, *, is_shared: bool) -> Check:
    """Check that the uplift in doubt lies between 0 and the total uplift.

    For the shared schedule it must also equal the cost less the stated lower bound.
    """
    doubt, rounding = float(part["uplift_in_doubt"]), _rounding(part)
    fits = 0 <= doubt <= float(part["total_uplift"]) + rounding
    if is_shared and "schedule_lower_bound" in part.attrs:
        fits &= abs(float(part["schedule_cost"]) - part.attrs["schedule_lower_bound"] - doubt) <= rounding
    return Check(
        name, fits, f"{doubt:.12g} {'fits' if fits else 'does not fit'} the bound, which is not recomputed"
    )


def _is_hull_value(market: Market, part: xr.Dataset) -> Check:
    """Check the stated hull value by solving again, since a comparison keeps no convexified schedule."""
    stated, recomputed = float(part["lagrangian"]), solve_hull(Oracle(market), Request()).lower_bound
    holds = stated >= recomputed - _HULL_VALUE_SHARE * abs(recomputed) - _rounding(part)
    return Check("convex-hull value", holds, f"{stated:.12g}, and {recomputed:.12g} when solved again")
