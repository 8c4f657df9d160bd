"""`chp.verify`: choose the checks for a result's kind. Most are in the files beside this one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import InputError
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.results import belonging, layout
from chp.settlement.one_run import one_run, priced_scenario, require_one, with_members_of
from chp.solver.budget import Budget
from chp.verification.claims.checks import Check, checked_bound, checked_schedule
from chp.verification.claims.of_comparisons import check_comparison
from chp.verification.claims.of_prices import check_prices, check_scenario
from chp.verification.claims.of_studies import check_study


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
    """Check prices, a schedule, a comparison or a study. One of another case is refused with an `InputError`.

    The lower bound is recomputed with the MILP oracle and the convex participants' primal models.
    Schedules, and the convexified one behind an upper bound, are checked row by row and costed again.
    To check part of a study, `.sel` days or a rule. Of scenarios, `.sel` one and give its own case.
    """
    kind = result.attrs.get("chp_kind")
    if kind not in ("prices", "schedule", "comparison", "study", "scenarios"):
        raise InputError(
            f"only prices, a schedule, a comparison or a study can be verified, not: {kind or 'a case'}; "
            "give a result of chp price, chp commit, chp compare or chp days --rules",
            arrays.source(result),
        )
    require_one(result, "scenario")
    with Budget().running(keeping_best=False), connected(scheduler) as client:
        if kind == "study":
            return Verification(
                tuple(check_study(case, result, extensions, partial(_checks, scheduler=client)))
            )
        market = Market(case, extensions, belonging.patched_rows(result))
        if kind == "scenarios":
            return Verification(tuple(check_scenario(market, priced_scenario(market.case, result), client)))
        if kind == "comparison" and "scenario" in result.coords:
            result = with_members_of(market.case, one_run(result))
        return Verification(tuple(_checks(market, result, client)))


def _checks(market: Market, result: xr.Dataset, scheduler: Any) -> list[Check]:
    belonging.require_whole(market, result)
    by_kind = {"prices": check_prices, "schedule": _schedule, "comparison": check_comparison}
    try:
        finite = _finite(result)
        if not finite.passed:
            return [finite]
        return [finite, *by_kind[result.attrs["chp_kind"]](market, result, scheduler)]
    except KeyError as missing:
        return [Check("contents", False, f"something is missing: {missing}")]


def _finite(result: xr.Dataset) -> Check:
    may_be_blank = (
        "branch_",
        "european_branch_",
        *layout.CONTEXT,
        "log_",
        *(
            f"{plan}{name}_"
            for name in result.attrs.get("extensions", "").split("; ")
            for plan in ("", "plan_")
        ),
    )
    bad = [
        str(name)
        for name, variable in result.data_vars.items()
        if variable.dtype.kind == "f"
        and not str(name).startswith(may_be_blank)
        and not np.isfinite(variable.values).all()
    ]
    return Check("numbers", not bad, f"not finite in {', '.join(bad)}" if bad else "all finite")


def _schedule(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    cost, bound = result.attrs["cost"], result.attrs["lower_bound"]
    yield from checked_schedule(market, result, cost)
    if bound > -np.inf:
        yield from checked_bound(market, result)
