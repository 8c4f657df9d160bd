"""Why one plant ran or did not, what it earned, and what it would rather have done."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.analysis.explain.explanation_text import spells_in_words
from chp.analysis.statistics import selection
from chp.case import arrays
from chp.errors import InputError, counted, unknown
from chp.model.extensions import UnitConstraint
from chp.model.market import Market
from chp.model.plans import Plans
from chp.oracle.fleet import Oracle
from chp.oracle.milp import added_costs
from chp.results.accounts import sold_by_generators, total_cost
from chp.results.layout import with_plain_labels
from chp.results.noise import HALF_CENT, POWER_NOISE
from chp.results.user_input import price_vector
from chp.scheduling.completing import own_schedule

_RUNS_LISTED = 6


class Plan(NamedTuple):
    """One way to run the plant. `money` has what it earns and pays in each step by cause, costs below 0."""

    on: np.ndarray
    power: np.ndarray
    money: dict[str, np.ndarray]

    @property
    def by_step(self) -> np.ndarray:
        return np.sum(list(self.money.values()), axis=0)

    @property
    def profit(self) -> float:
        return float(self.by_step.sum())


def explain_generator(market: Market, prices: xr.Dataset, schedule: xr.Dataset, name: object) -> xr.Dataset:
    """Return the plant's schedule beside its best plan at these prices. `text` says it in words."""
    names = selection.names(market.generator)
    if str(name) not in names:
        named = (extension for extension in market.extensions if not isinstance(extension, UnitConstraint))
        if any(extension.name == name for extension in named):
            raise InputError(f"'{name}' is an extension and no generator; chp.settle gives its account")
        raise unknown("generator", name, names) if names else InputError("the case has no generators")
    plant = _Plant(market, names.index(str(name)), price_vector(market, prices), schedule)
    given, best = plant.given, plant.best
    revenue = sum(given.money[cause].sum() for cause in ("energy", "reserve and constraints"))
    amounts = {"revenue": revenue, "cost": revenue - given.profit, "profit": given.profit}
    amounts |= {"best_profit": best.profit, "uplift": plant.uplift, "make_whole": max(0.0, -given.profit)}
    amounts["cost_change_if_best"] = plant.cost_change
    series = {"commitment": given.on.astype(np.int8), "power": given.power, "energy_price": plant.price}
    series |= {"best_commitment": best.on.astype(np.int8), "best_power": best.power}
    explanation = xr.Dataset(
        {name: ((), float(value), {"units": "currency"}) for name, value in amounts.items()}
        | {name: ("time", values) for name, values in series.items()},
        {"time": market.time, "generator": market.generator[plant.at]},
    )
    lines = list(plant.lines(str(prices.attrs["rule"])))
    for what, status in (("prices", prices.attrs["status"]), ("schedule", schedule.attrs.get("status"))):
        if status not in ("optimal", "given", None):
            lines += ["", f"The search for the {what} ended {status}, so a better result may differ."]
    return with_plain_labels(explanation).assign_attrs(
        prices.attrs, chp_kind="explanation", text="\n".join(lines)
    )


class _Plant:
    """One generator. `given` is its part of the schedule, and `best` its own choice at the prices."""

    def __init__(self, market: Market, at: int, prices: np.ndarray, schedule: xr.Dataset) -> None:
        self.market, self.at, self.prices, self.schedule = market, at, prices, schedule
        self.unit, self.time = market.fleet.take(np.array([at])), arrays.local_time(market.case)
        self.price = market.energy(prices)[market.fleet.zone[at]]
        self.worth = market.fleet_terms.worth(market.worth(prices))[at]
        self.given = self._plan(
            schedule["commitment"].values[at] > 0.5, sold_by_generators(market, schedule)[at]
        )
        best = self._best_plan()
        # Of plans that earn the same, it may as well keep to the schedule.
        self.best = best if abs(best.profit - self.given.profit) > HALF_CENT else self.given
        self.uplift = self.best.profit - self.given.profit
        self.cost_change, self.more_shed = self._with_own_commitment()

    def _plan(self, on: np.ndarray, sold: np.ndarray) -> Plan:
        market, at = self.market, np.array([self.at])
        amounts = market.fleet_terms.amounts(Plans(at, on[None], sold[None], 0.0 * on[None]))[0]
        energy, costs = sold[0] * self.price * market.hours, self.unit.costs(on[None], sold[None, 0])
        added = np.nan_to_num(added_costs(market, at, 1.0 * on[None], sold[None]))
        money = {
            "energy": energy,
            "reserve and constraints": (amounts * self.worth).sum(axis=0) - energy,
            "running": -costs["running"][0],
            "starts": -costs["startup"][0],
            "stops": -costs["shutdown"][0],
            "reserve and other costs": -(self.unit.cost_of_reserve(sold[None, 1:]) + added)[0],
        }
        # A plant whose commitment decides nothing runs when it sells something.
        return Plan(on & sold.any(axis=0) if market.indifferent[self.at] else on, sold[0], money)

    def _best_plan(self) -> Plan:
        market, unit = self.market, self.unit
        if self.at in market.unit_at:
            oracle = Oracle(market)
            plans, row = oracle.respond(self.prices), oracle.twin[market.unit_at == self.at][0]
            on, sold = plans.on[row], plans.quantity[row]
        else:
            on, sold = unit.may_on[0], np.zeros((market.products, len(market.time)))
            pays = unit.slope[0] < self.worth[0, :, None]
            sold[0] = on * (unit.power_min[0] + (unit.width[0] * pays).sum(axis=1))
        best = self._plan(on, sold)
        if unit.ramped()[0] or market.constrained[self.at]:
            return best
        # Where it is marginal, any output earns the same, so it may as well keep to the schedule's.
        scheduled = sold_by_generators(market, self.schedule)[self.at]
        is_tied = np.abs(best.by_step - self.given.by_step) <= HALF_CENT / len(on)
        if not market.indifferent[self.at]:
            is_tied &= on == self.given.on
        return self._plan(on, np.where(is_tied, scheduled, sold))

    def _with_own_commitment(self) -> tuple[float, float]:
        """Return how much more the dispatch costs and sheds (MWh) if this plant alone is on as it likes."""
        market, schedule = self.market, self.schedule
        if market.indifferent[self.at] or (self.best.on == self.given.on).all():
            return np.nan, 0.0
        on = np.where(market.indifferent[:, None], market.fleet.may_on, schedule["commitment"].values)
        on[self.at] = self.best.on
        choices = {
            name: schedule[name]
            for participant in market.participants
            for name in participant.choices
            if name in schedule
        }
        try:
            other = own_schedule(
                market, xr.Dataset({"commitment": schedule["commitment"].copy(data=on), **choices})
            )
        except InputError:
            return np.inf, 0.0
        more_shed = (other["shed"].values - schedule["shed"].values).sum(axis=0) @ market.hours
        return other.attrs["cost"] - total_cost(market, schedule), float(more_shed)

    def lines(self, rule: str) -> Iterator[str]:
        given, name = self.given, self.market.generator[self.at]
        does = f"is {spells_in_words(given.on, self.time)}" if given.on.any() else "does not run"
        yield f"{name} {does}, because {self._reason(f'at the {rule} prices')}."
        if abs(given.profit) > HALF_CENT or given.on.any():
            yield from ("", *self._accounts())
        if not self.best.on.any() and not given.on.any():
            yield from self._cost_against_price()
        if self.best is not given:
            yield from ("", *self._preference())
        if self.market.constrained[self.at]:
            yield from (
                "",
                "A UnitConstraint holds for it. Units that it ties together choose their plans together.",
            )

    def _reason(self, at_prices: str) -> str:
        given, best, unit = self.given, self.best, self.unit
        earns = f"it {'loses' if given.profit < -HALF_CENT else 'earns'} {abs(given.profit):,.2f} {at_prices}"
        if not given.on.any():
            if not (unit.may_on[0] & (unit.power_max[0] > 0)).any():
                return "it is not available"
            if not best.on.any():
                return f"running would earn it no more than staying off {at_prices}"
            why = (
                "the market is served at less cost without it"
                if self._is_needed()
                else "the schedule has it off"
            )
            return f"{why}, although it would have earned {best.profit:,.2f} {at_prices}"
        if unit.must_on[0][given.on].all():
            return f"must_run or its initial state holds it on; {earns}"
        if best.on[given.on].all():
            is_held = given.profit < -HALF_CENT and best is given
            return (
                f"its limits leave it nothing better; {earns}"
                if is_held
                else f"it would choose to run then: {earns}"
            )
        why = "the market is served at less cost with it" if self._is_needed() else "the schedule has it on"
        why = "the dispatch calls on it" if self.market.indifferent[self.at] else why
        return (
            f"{why}, although it would {'rather run less' if best.on.any() else 'rather stay off'}; {earns}"
        )

    def _is_needed(self) -> bool:
        return self.cost_change > HALF_CENT

    def _accounts(self) -> Iterator[str]:
        given, hours = self.given, self.market.hours
        yield f"It produces {given.power @ hours:,.6g} MWh. Its profit is {round(given.profit, 2) + 0:,.2f}:"
        for cause, amounts in given.money.items():
            if abs(total := amounts.sum()) > HALF_CENT:
                yield f"  {total:+,.2f} for {cause}"
        runs = np.flatnonzero(np.diff(1 * given.on, prepend=0, append=0)).reshape(-1, 2)
        if len(runs) > 1:
            yield f"It has {counted(len(runs), 'run')}:"
            for begin, end in runs[:_RUNS_LISTED]:
                steps = np.arange(len(hours))
                spell = spells_in_words((steps >= begin) & (steps < end), self.time)
                # The stop is paid in the step after the run.
                profit = given.by_step[begin:end].sum() + given.money["stops"][end : end + 1].sum()
                yield f"  {spell}: {profit:+,.2f}"
            if len(runs) > _RUNS_LISTED:
                yield f"  ... and {len(runs) - _RUNS_LISTED:,} more"
        if given.profit < -HALF_CENT:
            yield f"Making it whole takes {-given.profit:,.2f}."

    def _cost_against_price(self) -> Iterator[str]:
        """Compare its cost with the price, in the step in which running flat out comes nearest to paying."""
        unit = self.unit
        energy = unit.power_max[0] * unit.may_on[0] * self.market.hours
        if not (energy > 0).any():
            return
        cost = unit.costs(unit.may_on, unit.power_max)["running"][0] / np.where(energy > 0, energy, np.nan)
        step = int(np.nanargmax(self.price - cost))
        when = spells_in_words(np.arange(len(energy)) == step, self.time).removeprefix("on ")
        yield ""
        yield (
            f"It comes nearest {when}, when the price is {self.price[step]:,.2f} and a MWh at full output "
            f"costs it {cost[step]:,.2f}."
        )
        if start := unit.startup_cost[0, step] + unit.type_cost[0].min():
            yield f"A start costs at least {start:,.2f}."

    def _preference(self) -> Iterator[str]:
        given, best, hours = self.given, self.best, self.market.hours
        if (best.on != given.on).any():
            rather = f"be {spells_in_words(best.on, self.time)}"
        elif (moved := np.abs(best.power - given.power) > POWER_NOISE).any():
            rather = f"change its output in {counted(int(moved.sum()), 'step')}"
        else:
            rather = "hold other reserve"
        output = f", and produce {best.power @ hours:,.6g} MWh" if best.on.any() else ""
        yield f"It would rather {rather}{output}. Its profit would be {round(best.profit, 2) + 0:,.2f}."
        yield f"So its lost opportunity, or uplift, is {self.uplift:,.2f}."
        if np.isinf(self.cost_change):
            yield "With that commitment, and the others' as they are, the market has no dispatch."
        elif not np.isnan(self.cost_change):
            change = f"{abs(self.cost_change):,.2f} {'less' if self.cost_change < -HALF_CENT else 'more'}"
            shed = f", and shed {self.more_shed:,.6g} MWh more" if self.more_shed > POWER_NOISE else ""
            yield f"With that commitment, and the others' as they are, the market would cost {change}{shed}."
