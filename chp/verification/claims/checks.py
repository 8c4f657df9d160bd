"""The checks that every kind of result shares."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from chp.errors import Problem, first_few
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.scheduling.dispatch import commitment_of, dispatch, holding_choices
from chp.scheduling.extension_rows import all_faults
from chp.scheduling.outcome import GAP_TOLERANCE, is_refuted, schedule_gap

# Two computations agree within this share of their value plus a hundredth of the turnover.
AGREE = 2e-9


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str


def rows_hold(name: str, faults: list[Problem]) -> Check:
    return Check(name, not faults, first_few(faults, 5, "; ") or "every row holds")


def agrees(name: str, stated: float, recomputed: float, turnover: float, allowed: float = 0.0) -> Check:
    """Check that two values differ by no more than rounding in the `turnover`, plus what is `allowed`."""
    both_are_zero = max(abs(stated), abs(recomputed)) <= AGREE * turnover
    close = both_are_zero or abs(stated - recomputed) <= AGREE * (abs(recomputed) + turnover / 100) + allowed
    return Check(name, bool(close), f"stated {stated:.12g}, recomputed {recomputed:.12g}")


def spent(market: Market, result: xr.Dataset) -> float:
    """Return the sum of the absolute costs of generators and offers, as a scale for rounding.

    Idle capacity, however large, does not count.
    """
    of_book = sum(np.abs(offers.cost) @ result[offers.accepted].values for offers in market.offers)
    return float(
        np.abs(market.fleet.cost(result["commitment"].values > 0, result["power"].values)).sum() + of_book
    )


def checked_schedule(market: Market, result: xr.Dataset, stated: float) -> Iterator[Check]:
    faults, cost = all_faults(market, result)
    yield rows_hold("schedule", faults)
    yield agrees("cost", stated, cost, spent(market, result))


def checked_bound(market: Market, schedule: xr.Dataset) -> Iterator[Check]:
    model = CommitmentProgram(market)
    cost, bound = schedule.attrs["cost"], schedule.attrs["lower_bound"]
    fits = bound <= cost and schedule_gap(model, cost, bound) <= schedule.attrs["gap"] + GAP_TOLERANCE
    verdict = "fits" if fits else "does not fit"
    yield Check("bound", bool(fits), f"{bound:.12g} {verdict} the cost and gap; it is not recomputed")
    yield _against_redispatch(model, schedule, bound)


def _against_redispatch(model: CommitmentProgram, schedule: xr.Dataset, bound: float) -> Check:
    """Dispatch the schedule's commitment and orders again. A cost below the stated bound disproves that."""
    solution = dispatch(model, commitment_of(schedule, model), holding_choices(model, schedule)).solution
    if not solution.found:
        return Check("re-dispatch", False, f"the commitment has no dispatch ({solution.status})")
    cost = model.currency(solution.objective)
    if is_refuted(model, bound, solution):
        return Check("re-dispatch", False, f"the same commitment can cost {cost:.12g}, below the bound")
    return Check("re-dispatch", True, f"the commitment costs {cost:.12g} at least, not below the bound")


def as_recomputed(check: str, stated: xr.Dataset, again: Mapping[Any, xr.DataArray], allowed: float) -> Check:
    wrong = [
        str(name)
        for name, recomputed in again.items()
        if not _same(stated[name].values, recomputed.values, allowed)
    ]
    return Check(check, not wrong, f"differs in {', '.join(wrong)}" if wrong else "as recomputed")


def _same(stated: np.ndarray, recomputed: np.ndarray, allowed: float) -> bool:
    if stated.shape != recomputed.shape:
        return False
    if recomputed.dtype == object:
        return np.array_equal(stated, recomputed)
    return np.allclose(stated, recomputed, rtol=0, atol=allowed)
