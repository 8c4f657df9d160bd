"""The explanations in a report, of its price spikes and of its paradoxical orders.

With the case they are those of `chp.explain`. Without it they list what the result itself shows.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from chp.analysis.explain.explanation import explain
from chp.analysis.report import markup
from chp.analysis.statistics import digest, selection
from chp.analysis.statistics.imbalances import imbalances_in
from chp.case import arrays
from chp.case.validate import validate
from chp.errors import InputError, SolverError, first_few
from chp.model.abilities import at_price
from chp.model.extensions import Extension, check_extensions
from chp.results import belonging
from chp.results.limit_tables import with_own_limits
from chp.results.noise import POWER_NOISE, PRICE_TOLERANCE
from chp.settlement.one_run import usual_rule, with_own_schedule
from chp.solver.budget import Budget

_SPIKES, _ORDERS, _NAMES = 5, 20, 6
# After this long, the rest are explained without the case.
_SECONDS = 30


class Explanations:
    """`whole` is the result as the user gave it, which is what `explain` takes."""

    def __init__(self, whole: xr.Dataset, case: xr.Dataset | None, extensions: Sequence[Extension]) -> None:
        self.whole, self.extensions, self._budget = whole, extensions, Budget(_SECONDS)
        kind = whole.attrs.get("chp_kind")
        is_one_run = "scenario" not in whole.dims and (kind == "study" or "day" not in whole.coords)
        self.case = case if is_one_run and kind in ("prices", "comparison", "study", "scenarios") else None
        if not is_one_run:
            self._advice = "For the full explanation, price that day or scenario alone, and use chp explain."
        elif case is None:
            self._advice = "For the full explanation, use chp explain, or give the report its case."
        else:
            self._advice = "For the full explanation, use chp explain."
        if self.case is not None and "scenario" not in whole.coords:
            self.case = validate(self.case)
            belonging.require_of_case(self.case, check_extensions(extensions, self.case), whole)

    def of_spikes(self, result: xr.Dataset) -> Iterator[str]:
        shown, rule = _one_rule(result, for_order=False)
        if not digest.has(shown, "energy_price") or shown["energy_price"].ndim > 2:
            return
        price = digest.own_part(shown)["energy_price"].transpose("zone", "time")
        steps, time = digest.step_names(shown).values, arrays.local_time(shown)
        under = f" under {rule}" if rule else ""
        if spikes := _spikes(price.values):
            yield markup.text(f"The most extreme prices{under}. Open one to see why.")
        for at, step in spikes:
            zone, when = price["zone"].values[at], steps[step]
            title = f"{markup.number(price.values[at, step], digest.digits(result))}"
            title += f" in {zone}" if not digest.has_one_price(shown) else ""
            title += f" at {when}" if shown["time"].dtype.kind == "M" else f" in step {when}"
            text = self._explained(rule, time=time[step], zone=zone)
            text = text or "\n".join([*_facts_of_step(shown, zone, step), self._advice])
            yield markup.part("explanation", title, text, {"data-step": when})

    def of_orders(self, result: xr.Dataset) -> Iterator[str]:
        shown, rule = _one_rule(result, for_order=True)
        if not digest.has(shown, "order_status", "order") or shown["order_status"].ndim > 1:
            return
        status, lost = shown["order_status"].values, np.nan_to_num(shown["order_lost_profit"].values)
        listed = np.flatnonzero((status != "rejected") & (status != ""))
        is_plain = [not status[order].startswith("paradox") for order in listed]
        for order in listed[np.lexsort((-np.abs(lost[listed]).round(6), is_plain))][:_ORDERS]:
            name = shown["order"].values[order]
            text = self._explained(rule, order=name) or "\n".join(
                [*_facts_of_order(shown, order), self._advice]
            )
            title = f"Why {name} is {status[order]}" + (f" under {rule}" if rule else "")
            yield markup.part("explanation", title, text, {"data-order": str(name)})

    def _explained(self, rule: str, **subject: Any) -> str:
        if self.case is None or self._budget.spent:
            return ""
        prices = self.whole.sel(rule=rule) if "rule" in self.whole.dims else self.whole
        try:
            return str(explain(self.case, prices, extensions=self.extensions, **subject).attrs["text"])
        except (InputError, SolverError) as error:
            return f"This cannot be explained: {error}"


def _one_rule(result: xr.Dataset, *, for_order: bool) -> tuple[xr.Dataset, str]:
    if "rule" not in result.dims:
        return result, ""
    rule = usual_rule(result, for_order=for_order)
    return with_own_schedule(result.sel(rule=rule)), rule


def _spikes(price: np.ndarray) -> list[tuple[int, int]]:
    """Return the zone and step of the highest peaks, and of the lowest price if that is below 0."""
    known = np.where(np.isnan(price), -np.inf, price.round(9))
    highest = known.max(axis=0)
    around = np.pad(highest, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((highest > around[:-2]) & (highest >= around[2:]))
    peaks = peaks[highest[peaks] >= np.median(highest)]
    peaks = peaks[np.argsort(-highest[peaks], kind="stable")[:_SPIKES]]
    spikes = [(int(known[:, step].argmax()), int(step)) for step in peaks]
    zone, step = np.unravel_index(np.nanargmin(price), price.shape)
    return list(dict.fromkeys(spikes + ([(int(zone), int(step))] if price[zone, step] < 0 else [])))


def _listed(title: str, names: Any) -> Iterator[str]:
    if names := list(dict.fromkeys(map(str, names))):
        yield f"{title}: {first_few(names, _NAMES)}."


def _facts_of_step(result: xr.Dataset, zone: Any, step: int) -> Iterator[str]:
    now = result.isel(time=step)
    if "demand" in now and result["demand"].any():
        demand = result["demand"].sum("zone")
        yield f"Demand is {float(demand[step]):,.6g} MW, and at its peak {float(demand.max()):,.6g} MW."
    for name, words in imbalances_in(result).items():
        if (power := float(now[name].sum())) > POWER_NOISE:
            yield f"There are {power:,.6g} MW of {words}."
    if "commitment" in now and now["commitment"].ndim == 1:
        on, names = now["commitment"].values, now["generator"].values
        in_part = (on > PRICE_TOLERANCE) & (on < 1 - PRICE_TOLERANCE)
        yield from _listed("Only partly needed, so the price pays for fixed costs of theirs", names[in_part])
        if step:
            yield from _listed(
                "Starting in this step", names[on - result["commitment"].values[:, step - 1] > 0.5]
            )
    if "tranche_accepted" in result:
        at_the_money = at_price(result["tranche_price"].values, now["energy_price"].sel(zone=zone).values)
        here = result.isel(tranche=at_the_money & (result["tranche_time"] == now["time"]).values)
        columns = (here[name].values for name in ("tranche_side", "tranche", "tranche_zone"))
        yield from _listed("At this price", map("{} tranche {} in {}".format, *columns))
    for dim in ("link", "branch"):
        if (price := now.get(f"{dim}_congestion_price")) is not None:
            yield from _listed(
                "Full", (f"{dim} {name}" for name in now[dim].values[abs(price) > PRICE_TOLERANCE])
            )
    if "limit_line" in result:
        limits = with_own_limits(result)
        yield from _listed("Full lines", limits["limit_line"].values[limits["limit_time"] == now["time"]])


def _facts_of_order(result: xr.Dataset, order: int) -> Iterator[str]:
    profit, lost = (round(float(result[f"order_{name}"][order]), 2) + 0 for name in ("profit", "lost_profit"))
    yield f"Its profit is {profit:,.2f} {selection.currency(result)}."
    if lost:
        yield f"Under its family's best choice at these prices, it would have had {profit + lost:,.2f}."
