"""`chp.explain`: why a price is what it is, read from the schedule behind it.

A price is set by whoever is indifferent at it: a convex offer that is partly accepted, or a unit that
mixes two plans because both earn it the same. Binding limits carry that to other zones and steps.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.explain.cause import cause
from chp.analysis.explain.explanation_text import evidence, imbalance_text
from chp.analysis.explain.generator_explanation import explain_generator
from chp.analysis.explain.one_run import as_prices, day_to_explain, schedule_for
from chp.analysis.explain.order_explanation import explain_order
from chp.analysis.statistics import selection
from chp.case import arrays
from chp.case.timeaxis import step_positions
from chp.errors import InputError
from chp.model.abilities import CLOSE, Binding, BindingLimit, Marginal, at_price, priced_limits
from chp.model.extensions import Extension
from chp.model.market import Market
from chp.model.plans import Plans
from chp.oracle.milp import added_costs
from chp.results import belonging, mixed_plans
from chp.results.layout import with_plain_labels
from chp.results.user_input import price_vector


def explain(
    case: xr.Dataset,
    prices: xr.Dataset,
    time: Any = None,
    zone: Any = None,
    *,
    window: int = 3,
    order: Any = None,
    generator: Any = None,
    schedule: xr.Dataset | None = None,
    extensions: Sequence[Extension] = (),
) -> xr.Dataset:
    """Explain the highest price in the steps and zones named. `text` says it in words.

    The prices may be one rule of a comparison, one scenario, or a study or any day and rule of one. With
    `order`, it says instead why that order of a book was accepted or rejected.

    With `generator`, it says why that plant ran or did not, what it earned, and what it would rather have
    done. The `schedule` is by default the one that goes with the prices, or else a new one from `commit`.

    For a price, `plan` lists the plans of each unit that the convexified schedule runs in more than one way
    within `window` steps. Each has its weight and the fixed costs that it must recover, and a unit earns the
    same on all its plans. `marginal` lists the convex offers at the price, and `limit` what binds.
    On a grid, the lines' `limit_effect`s add up to the bus's `congestion_component`.
    """
    if generator is not None and order is not None:
        raise InputError("explain either a generator or an order")
    if schedule is not None and generator is None:
        raise InputError("a schedule is only for explaining a generator; name one")
    if prices.attrs.get("chp_kind") == "study":
        if schedule is not None:
            raise InputError("a study has its own schedule; to settle another, give that to compare_days")
        market, prices, steps = day_to_explain(case, prices, time, zone, order, generator, extensions)
    else:
        market, steps = Market(case, extensions, belonging.patched_rows(prices)), None
    given, prices = prices, as_prices(market, prices)
    if prices.attrs.get("chp_kind") != "prices":
        text = "only prices have an explanation; give a result of chp price, or one rule of a comparison"
        raise InputError(text, arrays.source(prices))
    if order is not None:
        return explain_order(market, prices, order)
    if generator is not None:
        return explain_generator(market, prices, schedule_for(market, given, schedule), generator)
    steps = step_positions(market.case, time) if steps is None else steps
    at, step = _highest_price(market, prices, zone, steps)
    plans = _mixed_plans(market, prices, at, step, window)
    parts = [name for name in ("energy_price", "energy_component", "congestion_component") if name in prices]
    explanation = plans.assign({name: float(prices[name][at, step]) for name in parts})
    explanation = explanation.assign(_marginal(market, prices, step)).assign(
        _limits(market, prices, step, at)
    )
    clock = arrays.local_time(market.case)
    when = (
        f"at {clock[step]:%Y-%m-%d %H:%M}"
        if isinstance(clock, pd.DatetimeIndex)
        else f"in step {clock[step]}"
    )
    where = f"in {market.zone[at]} " if len(market.zone) > 1 else ""
    price = f"{float(explanation.energy_price):,.6g} {prices.attrs.get('currency', '')}".strip()
    text = (
        f"The price {where}{when} is {price} per MWh because {cause(market, prices, explanation, at, step)}."
    )
    may_mix = bool(len(market.unit_at)) and prices.attrs["rule"] in ("convex-hull", "european")
    text += evidence(explanation, clock, prices.attrs["status"], has_units=may_mix)
    text += imbalance_text(prices, step)
    return with_plain_labels(explanation).assign_attrs(prices.attrs, chp_kind="explanation", text=text)


def _highest_price(market: Market, prices: xr.Dataset, zone: Any, steps: np.ndarray) -> tuple[int, int]:
    """Return the zone and step of the highest price among those chosen.

    By default price takers are left out, since their prices are inputs.
    """
    zones = arrays.chosen_zones(market.zone, zone)
    if zone is None:
        zones = market.zone.get_indexer(selection.own_zones(prices))
    chosen = prices["energy_price"].values[np.ix_(zones, steps)]
    row, column = np.unravel_index(chosen.round(9).argmax(), chosen.shape)
    return int(zones[row]), int(steps[column])


def _mixed_plans(market: Market, prices: xr.Dataset, zone: int, step: int, window: int) -> xr.Dataset:
    """Return the plans of the units whose plans differ within `window` steps of this one."""
    generator, weight, on, sold = mixed_plans.of_units(market, prices)
    near = slice(max(0, step - window), step + window + 1)
    switches = _differ(generator, on[:, near])
    rows = np.flatnonzero(switches | _differ(generator, sold[..., near]))
    # The likeliest cause comes first: a unit at this price, with the most output undecided in this step.
    price = prices["energy_price"].values[:, step]
    elsewhere = ~at_price(price[market.fleet.zone[generator]], price[zone])
    undecided = pd.Series(sold[:, 0, step] * _differ(generator, on[:, [step]])).groupby(generator)
    keys = np.stack([-weight, generator, -undecided.transform("max").to_numpy(), elsewhere, ~switches])
    rows = rows[np.lexsort(keys[:, rows])]
    generator, on, sold = generator[rows], on[rows], sold[rows]
    columns = {
        "generator": np.asarray(market.generator[generator]),
        "zone": np.asarray(market.zone[market.fleet.zone[generator]]),
        "weight": weight[rows],
        "mixes_commitment": switches[rows],
        **_money(market, price_vector(market, prices), generator, on, sold),
    }
    variables: dict[str, Any] = {f"plan_{name}": ("plan", values) for name, values in columns.items()}
    variables["plan_commitment"] = ("plan", "time"), on.astype(np.int8)
    variables["plan_power"] = ("plan", "time"), sold[:, 0]
    return xr.Dataset(variables, {"time": market.time})


def _differ(generator: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Mark the plans of the generators whose plans differ in these values."""
    _, first, which = np.unique(generator, return_index=True, return_inverse=True)
    apart = np.abs(values * 1.0 - values[first[which]]) > CLOSE
    return np.isin(generator, generator[apart.any(axis=tuple(range(1, apart.ndim)))])


def _money(
    market: Market, prices: np.ndarray, generator: np.ndarray, on: np.ndarray, sold: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each plan's fixed costs and profit."""
    units = market.fleet.take(generator)
    costs = {cause: by_step.sum(axis=1) for cause, by_step in units.costs(on, sold[:, 0]).items()}
    # The cost curve's first segment, carried back to zero output.
    no_load = np.where(
        units.width.any(axis=2),
        units.base_cost - units.first_slope() * units.power_min,
        (market.field("no_load_cost") * market.hours)[generator],
    )
    revenue = market.fleet_terms.profit(Plans(generator, on, sold, 0.0 * on), market.worth(prices))
    revenue -= units.cost_of_reserve(sold[:, 1:]).sum(axis=1)
    return {
        "startup_cost": costs["startup"],
        "shutdown_cost": costs["shutdown"],
        "no_load_cost": (on * no_load).sum(axis=1),
        "profit": revenue - sum(costs.values()) - added_costs(market, generator, on * 1.0, sold).sum(axis=1),
    }


def _marginal(market: Market, prices: xr.Dataset, step: int) -> xr.Dataset:
    """Return the offers that are marginal in this step: those whose cost equals what a MW earns them."""
    price, fleet = prices["energy_price"].values[:, step], market.fleet
    running = (prices["commitment"].values[:, step] > 0) | market.indifferent
    earned = market.fleet_terms.worth(market.worth(price_vector(market, prices)))[:, 0, step, None]
    offer = price[fleet.zone, None] + (fleet.slope[:, step] - earned) / market.hours[step]
    segments = at_price(offer, price[fleet.zone, None])
    setting = running & (segments & (fleet.width[:, step] > 0)).any(axis=1)
    members = [(str(market.generator[g]), fleet.zone[g]) for g in np.flatnonzero(setting)]
    for participant in market.having(Marginal):
        members += participant.marginal(prices, step)
    zones = np.array([zone for _, zone in members], int)
    return xr.Dataset(
        {
            "marginal_zone": ("marginal", np.array([str(zone) for zone in market.zone[zones]], object)),
            "marginal_price": ("marginal", price[zones]),
        },
        {"marginal": np.array([name for name, _ in members], object)},
    )


def _limits(market: Market, prices: xr.Dataset, step: int, zone: int) -> xr.Dataset:
    networks_first = sorted(market.having(Binding), key=lambda participant: not participant.is_network)
    limits = [
        *_price_limits(market, prices, step),
        *(limit for participant in networks_first for limit in participant.binding(prices, step, zone)),
        *priced_limits(prices, "requirement_price", "reserve requirement", step),
        *_constraints(market, prices, step, zone),
        *_ramp_limits(market, prices, step),
    ]
    return xr.Dataset(
        {
            "limit_kind": ("limit", np.array([limit.kind for limit in limits], object)),
            "limit_price": ("limit", np.array([limit.price for limit in limits], float)),
            "limit_effect": ("limit", np.array([limit.effect for limit in limits], float)),
        },
        {"limit": np.array([limit.name for limit in limits], object)},
    )


def _price_limits(market: Market, prices: xr.Dataset, step: int) -> Iterator[BindingLimit]:
    price = prices["energy_price"].values[:, step]
    lost_load, floor = market.lost_load_price[:, step], market.floor[:, step]
    for kind, binds in (
        ("price cap", at_price(lost_load, price) & (lost_load == market.price_cap)),
        ("lost-load price", at_price(lost_load, price) & (lost_load < market.price_cap)),
        ("price floor", price == floor),
    ):
        for zone in np.flatnonzero(binds & ~market.price_taker):
            yield BindingLimit(str(market.zone[zone]), kind, float(price[zone]))


def _constraints(market: Market, prices: xr.Dataset, step: int, zone: int) -> Iterator[BindingLimit]:
    """Yield the constraints' rows that have a price, and are of this step or have no time axis."""
    vector, least = price_vector(market, prices), CLOSE * np.abs(prices["energy_price"].values[:, step]).max()
    for rows, at in market.constraint_rows:
        place = np.indices(rows.side.shape).reshape(len(rows.axes), rows.side.size)
        row_of = rows.repeated(np.arange(at.start, at.stop)).ravel()
        for entry in np.flatnonzero(np.abs(vector[row_of]) > least):
            labels = {
                axis.name: axis[position] for axis, position in zip(rows.axes, place[:, entry], strict=True)
            }
            if labels.pop("time", market.time[step]) == market.time[step]:
                row, words = row_of[entry], [*map(str, labels.values())]
                name = " ".join(words if rows.has_members else [rows.name, *words])
                effect = _effect_through_flows(market, vector, row, step, zone)
                yield BindingLimit(name, "constraint", vector[row] * market.megawatts[row], effect)


def _effect_through_flows(market: Market, prices: np.ndarray, row: int, step: int, zone: int) -> float:
    """Return a row's part of a bus's congestion component, or NaN if it has no terms on flows."""
    if (
        not market.lines
        or "line_flow" not in market.terms
        or not (terms := market.terms["line_flow"][[row]]).nnz
    ):
        return np.nan
    by_bus = market.energy(market.lines.grid.on_injections(terms).toarray()[0])[:, step]
    return float(
        market.lines.beyond_mean(by_bus[None], step, zone)[0] * market.worth(prices)[row] / market.hours[step]
    )


def _ramp_limits(market: Market, prices: xr.Dataset, step: int) -> Iterator[BindingLimit]:
    """Yield the plans' binding ramps into or out of the step, which tie this price to its neighbours."""
    if "plan_weight" not in prices:
        return
    units = market.fleet.take(market.generator.get_indexer(prices["plan_generator"].values))
    power, on = prices["plan_power"].values, prices["plan_commitment"].values > 0
    change = np.diff(power, prepend=np.nan_to_num(units.initial_power, posinf=np.nan)[:, None])
    starts = units.starts(on)
    stays = on & ~starts
    for kind, binds in (
        ("ramp up", stays & (change > units.ramp_up[:, None] - CLOSE)),
        ("ramp down", stays & (-change > units.ramp_down[:, None] - CLOSE)),
        ("start-up limit", starts & (power > units.startup_limit[:, None] - CLOSE)),
    ):
        for name in pd.unique(prices["plan_generator"].values[binds[:, step : step + 2].any(axis=1)]):
            yield BindingLimit(str(name), kind, np.nan)
