"""`chp.verify`: recompute what a result claims, by other means than those that produced it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.market import accounts, results
from chp.market.own_rows import all_faults, constraint_faults, participant_faults
from chp.market.rowcheck import System, generator_faults, reserves_of
from chp.market.settlement import settled
from chp.methods.search import relative_gap
from chp.methods.start import typical_price
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.oracle.fanout import connected
from chp.oracle.fleet import Oracle

# Two computations agree within this share of their value plus a hundredth of the turnover.
_AGREE = 2e-9


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str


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
    market = Market(case, extensions, results.patched_rows(result))
    results.require_own(market, result)
    if dims := results.foreign_axes(market, result):
        raise InputError(
            f"its {dims[0]} labels are not the case's; verify the whole result", arrays.source(result)
        )
    with connected(scheduler) as client:
        try:
            checks = [_finite(result)]
            if checks[0].passed:
                checks += {"prices": _prices, "schedule": _schedule, "comparison": _comparison}[kind](
                    market, result, client
                )
        except KeyError as missing:
            checks = [Check("contents", False, f"something is missing: {missing}")]
    return Verification(tuple(checks))


def _finite(result: xr.Dataset) -> Check:
    may_be_blank = (
        "branch_",
        "observed_price",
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


def _rows(name: str, faults: list[Problem]) -> Check:
    more = f"; and {len(faults) - 5} more" if len(faults) > 5 else ""
    return Check(name, not faults, "; ".join(map(str, faults[:5])) + more if faults else "every row holds")


def _agrees(name: str, stated: float, found: float, turnover: float) -> Check:
    close = abs(stated - found) <= _AGREE * (abs(found) + turnover / 100)
    return Check(name, bool(close), f"stated {stated:.12g}, recomputed {found:.12g}")


def _spent(market: Market, result: xr.Dataset) -> float:
    """The size of the terms that a cost is summed from. Idle capacity, however large, is none of them."""
    return float(np.abs(market.fleet.cost(result["commitment"].values > 0, result["power"].values)).sum())


def _typical_revenue(market: Market, prices: np.ndarray) -> float:
    """A value of 0 is a difference of revenue and cost, so a middling generator's revenue counts too."""
    sizes = np.abs(market.fleet.power_max).max(axis=1)
    size = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 0.0
    return float(max(np.abs(prices).max(), typical_price(market, prices)) * size * market.hours.sum())


def _prices(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    prices = results.price_vector(market, result)
    inside = np.array_equal(prices, np.clip(prices, *market.price_bounds))
    if len(market.requirement):
        inside &= np.allclose(
            result["reserve_price"],
            market.counts[market.reserves] @ market.split(prices)[1],
            rtol=1e-12,
            atol=0,
        )
    yield Check(
        "prices",
        inside,
        "within floor and cap"
        if inside
        else "outside the floor or cap, or reserve_price is not the sum of requirement_price",
    )
    yield _lagrangian(
        "lower bound", Oracle(market, "milp", scheduler=scheduler), prices, result.attrs["lower_bound"]
    )
    if result.attrs["rule"] in ("fixed-commitment", "primal-dual"):
        yield from _checked_schedule(
            market, result.assign(commitment=result["commitment"].round(6)), result.attrs["cost"]
        )
        return
    supply, cost, faults = participant_faults(market, result)
    system = System(market.case, result, supply)
    faults += system.faults()
    if result.attrs["rule"] != "convex-hull":
        least, most = (
            system.read["power_min"].clip(max=0),
            system.read["power_max"] * system.read["availability"],
        )
        yield _rows(
            "market rows",
            [*faults, *system.read.within("generator", "power", result["power"].values, least, most)]
            if len(most)
            else faults,
        )
        return
    unit_faults, unit_cost = _mixed(market, result)
    yield _rows("convexified schedule", faults + unit_faults)
    upper, cost = result.attrs["upper_bound"], cost + system.cost + unit_cost
    # An imbalance too small to report still counts at the cap.
    yield _agrees(
        "upper bound",
        upper,
        cost,
        _spent(market, result)
        + _typical_revenue(market, prices)
        + 1e-3 * market.price_cap * np.abs(market.payment).sum(),
    )
    gap = relative_gap(market, prices, result.attrs["lower_bound"], upper)
    honest = result.attrs["status"] != "optimal" or gap <= max(result.attrs["tol"], 1e-11)
    yield Check("status", honest, f"{result.attrs['status']} at a gap of {gap:.2g}")


def _lagrangian(name: str, oracle: Oracle, prices: np.ndarray, stated: float) -> Check:
    try:
        terms = np.concatenate([prices * oracle.market.payment, -accounts.best_profits(oracle, prices)])
    except InputError as unbounded:
        return Check(name, False, str(unbounded))
    return _agrees(name, stated, terms.sum(), np.abs(terms).sum() + _typical_revenue(oracle.market, prices))


def _mixed(market: Market, result: xr.Dataset) -> tuple[list[Problem], float]:
    """Each generator follows one feasible schedule, or a weighted mean of several."""
    on, power, reserve = (
        result["commitment"].values,
        result["power"].values,
        reserves_of(result, "reserve_held", "generator"),
    )
    generator, weight, faults = np.arange(len(on)), np.ones(len(on)), []
    if "plan_weight" in result:
        owner, share = (
            market.generator.get_indexer(result["plan_generator"].values),
            result["plan_weight"].values,
        )
        own = (
            result["plan_commitment"].values,
            result["plan_power"].values,
            reserves_of(result, "plan_reserve_held", "plan"),
        )
        for each in np.unique(owner):
            mine = owner == each
            means = [np.tensordot(share[mine], plans[mine], 1) for plans in own]
            means[0] = on[each] if market.indifferent[each] else means[0]
            matches = all(
                np.allclose(mean, stated[each], rtol=1e-9, atol=1e-7)
                for mean, stated in zip(means, (on, power, reserve), strict=True)
            )
            if not matches or share[mine].min() < 0 or abs(share[mine].sum() - 1) > 1e-9:
                faults.append(
                    Problem(
                        "is not the weighted mean of its plans", where={"generator": market.generator[each]}
                    )
                )
        alone = ~np.isin(generator, owner)
        generator, weight = np.concatenate([generator[alone], owner]), np.concatenate([weight[alone], share])
        on, power, reserve = (
            np.concatenate([stated[alone], plans])
            for stated, plans in zip((on, power, reserve), own, strict=True)
        )
    if not np.allclose(on, on.round(), rtol=0, atol=1e-9):
        faults.append(Problem("is a fraction in a generator without plans", "commitment"))
    found, cost = generator_faults(market.case, generator, on > 0.5, power, reserve)
    return faults + found + constraint_faults(market, generator, on, power, reserve), float(weight @ cost)


def _checked_schedule(market: Market, result: xr.Dataset, stated: float) -> Iterator[Check]:
    faults, cost = all_faults(market, result)
    yield _rows("schedule", faults)
    yield _agrees("cost", stated, cost, _spent(market, result))


def _schedule(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    cost, bound = result.attrs["cost"], result.attrs["lower_bound"]
    yield from _checked_schedule(market, result, cost)
    consistent = bound <= cost and (
        result.attrs["status"] == "given" or cost - bound <= (result.attrs["gap"] + 1e-12) * max(abs(cost), 1)
    )
    yield Check(
        "bound",
        bool(consistent),
        f"{bound:.12g} {'fits' if consistent else 'does not fit'} the cost and gap; it is not recomputed",
    )


def _comparison(market: Market, result: xr.Dataset, scheduler: Any) -> Iterator[Check]:
    yield from _checked_schedule(market, result, float(result["schedule_cost"][0]))
    oracle = Oracle(market, "milp", scheduler=scheduler)
    for rule in result["rule"].values:
        own = result.sel(rule=rule)
        again = settled(oracle, result, own.drop_attrs()).drop_vars(results.CONTEXT, errors="ignore")
        allowed = (
            _AGREE
            * float(abs(again["revenue"]).sum() + abs(again["cost"]).sum() + abs(again["best_profit"]).sum())
            + 1e-9
        )
        wrong = [
            str(name)
            for name in again.data_vars
            if not np.allclose(own[name], again[name], rtol=0, atol=allowed)
        ]
        yield Check(
            f"{rule} settlement", not wrong, f"differs in {', '.join(wrong)}" if wrong else "as recomputed"
        )
