"""`chp.verify`: choose the checks for a result's kind. Those of prices are in `of_prices.py`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from chp.audit.checks import AGREE, Check, checked_schedule, rows_hold
from chp.audit.of_prices import check_prices
from chp.case import arrays
from chp.errors import InputError
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import Oracle
from chp.pricing.rule import rule_named
from chp.results import belonging, layout
from chp.results.limit_tables import with_own_limits
from chp.settlement.settling import settled
from chp.solver.budget import Budget


@dataclass(frozen=True)
class Verification:
    """True if every check passed."""

    checks: tuple[Check, ...]

    def __bool__(self) -> bool:
        return all(check.passed for check in self.checks)

    def __str__(self) -> str:
        lines = [
            f"{'ok  ' if check.passed else 'FAIL'}  {check.name}: {check.detail}" for check in self.checks
        ]
        return "\n".join([*lines, "verified" if self else "verification failed"])


def verify(
    case: xr.Dataset, result: xr.Dataset, *, extensions: Sequence[Extension] = (), scheduler: Any = None
) -> Verification:
    """Check prices, a schedule or a comparison. A result of another case is refused with an `InputError`.

    The lower bound is recomputed with the MILP oracle and the convex participants' primal models.
    Schedules, and the convexified one behind an upper bound, are checked row by row and costed again.
    """
    kind = result.attrs.get("chp_kind")
    if kind not in ("prices", "schedule", "comparison"):
        raise InputError(
            f"only prices, a schedule or a comparison can be verified, not: {kind or 'a case'}",
            arrays.source(result),
        )
    market = Market(case, extensions, belonging.patched_rows(result))
    belonging.require_whole(market, result)
    check = {"prices": check_prices, "schedule": _schedule, "comparison": _comparison}[kind]
    with Budget().running(keeping_best=False), connected(scheduler) as client:
        try:
            checks = [_finite(result)]
            if checks[0].passed:
                checks += check(market, result, client)
        except KeyError as missing:
            checks = [Check("contents", False, f"something is missing: {missing}")]
    return Verification(tuple(checks))


def _finite(result: xr.Dataset) -> Check:
    may_be_blank = (
        "branch_",
        "european_branch_",
        *layout.CONTEXT,
        "log_",
        *(name + "_" for name in result.attrs.get("extensions", "").split("; ")),
    )
    bad = [
        str(name)
        for name, each in result.data_vars.items()
        if each.dtype.kind == "f"
        and not str(name).startswith(may_be_blank)
        and not np.isfinite(each.values).all()
    ]
    return Check("numbers", not bad, f"not finite in {', '.join(bad)}" if bad else "all finite")


def _schedule(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    cost, bound = result.attrs["cost"], result.attrs["lower_bound"]
    yield from checked_schedule(market, result, cost)
    consistent = bound <= cost and (
        bound == -np.inf or cost - bound <= (result.attrs["gap"] + 1e-12) * max(abs(cost), 1)
    )
    yield Check(
        "bound",
        bool(consistent),
        f"{bound:.12g} {'fits' if consistent else 'does not fit'} the cost and gap; it is not recomputed",
    )


def _comparison(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    yield from checked_schedule(market, result, result.attrs.get("cost", float(result["schedule_cost"][0])))
    oracle = Oracle(market, "milp", scheduler=scheduler)
    for rule in result["rule"].values:
        own = with_own_limits(result.sel(rule=rule))
        schedule = own.assign(
            {
                name.removeprefix(f"{rule}_"): own[name]
                for name in map(str, own)
                if name.startswith(f"{rule}_")
            }
        )
        if rule_named(rule).schedule == "own" and (faults := rule_named(rule).faults):
            checks = checked_schedule(market, schedule, float(own["schedule_cost"]))
            yield from (check._replace(name=f"{rule} {check.name}") for check in checks)
            yield rows_hold(f"{rule} conditions", list(faults(oracle, schedule)))
        again = layout.without_context(
            settled(oracle, schedule.drop_attrs(deep=False), own.drop_attrs(deep=False))
        )
        allowed = (
            AGREE
            * float(abs(again["revenue"]).sum() + abs(again["cost"]).sum() + abs(again["best_profit"]).sum())
            + 1e-9
        )
        wrong = [
            str(name)
            for name in again.data_vars
            # The first format has no network_loss.
            if (name in own or name != "network_loss")
            and not _same(own[name].values, again[name].values, allowed)
        ]
        yield Check(
            f"{rule} settlement", not wrong, f"differs in {', '.join(wrong)}" if wrong else "as recomputed"
        )


def _same(stated: np.ndarray, found: np.ndarray, allowed: float) -> bool:
    return (
        np.array_equal(stated, found)
        if found.dtype == object
        else np.allclose(stated, found, rtol=0, atol=allowed)
    )
