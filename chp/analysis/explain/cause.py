"""The cause of a price in one sentence, in the market's words."""

import numpy as np
import pandas as pd
import xarray as xr

from chp.model.abilities import CLOSE, at_price
from chp.model.market import Market
from chp.pricing.rules import RULES
from chp.pricing.rules.fast_start import is_fast_start
from chp.results.accounts import sold_by_generators
from chp.results.noise import POWER_NOISE
from chp.results.user_input import price_vector

# Congestion is the cause of a bus's price if it makes this much of it.
_MUCH = 0.1
_BREAK_EVEN_SHARE = 1e-3  # of a unit's cost
_IN_THE_MIDDLE = (
    "no offer stands at the price, so it is the valid one nearest the middle of what the tranches allow"
)

NEGLIGIBLE_CONGESTION_SHARE = 1e-6  # of the energy price


def cause(market: Market, prices: xr.Dataset, explanation: xr.Dataset, zone: int, step: int) -> str:
    """Return the words that follow "because". `explanation` is the Dataset that `explain` lays out."""
    priced = explanation.isel(limit=explanation["limit_kind"].values == "constraint")
    binding = [
        f"'{name}' binds at a price of {price:,.6g}"
        for name, price in priced["limit_price"].to_series().items()
    ]
    more = f", and so do {len(binding) - 2} more" if len(binding) > 2 else ""
    beside = f", while the constraint {' and '.join(binding[:2])}{more}" if binding else ""
    return _main_cause(market, prices, explanation, zone, step) + beside


def _main_cause(market: Market, prices: xr.Dataset, explanation: xr.Dataset, zone: int, step: int) -> str:
    if reason := _outside_the_offers(market, prices, zone, step) or _congestion(explanation):
        return reason
    price = prices["energy_price"].values[:, step]
    alike = market.zone[at_price(price, price[zone])]
    here = _marginal_offer(market, explanation, alike) or _fixed_costs(market, explanation, alike, step)
    here = here or _by_the_rule(market, prices, alike, step)
    elsewhere = _marginal_offer(market, explanation, market.zone)
    elsewhere = elsewhere or _fixed_costs(market, explanation, market.zone, step)
    full = _full_connection(market, explanation, alike)
    if here:
        return here + (f", and {full}" if full else "")
    is_auction = prices.attrs["rule"] == "european" and bool(market.offers)
    if is_auction and not _network_shapes_prices(market):
        return _other_steps(explanation) or (f"{full} and {_IN_THE_MIDDLE}" if full else _IN_THE_MIDDLE)
    if full and len(offers := _offers(explanation)) > 1:
        more = ", among others" if len(offers) > 2 else ""
        return f"{full}, so it is a blend of the offers of {' and '.join(offers[:2])}{more}"
    if full and elsewhere:
        return f"{full}, and beyond it {elsewhere}"
    no_offer = "no offer stands at it, so others nearby may do as well"
    no_offer += " (see chp ranges)" if prices.attrs["rule"] == "convex-hull" else ""
    return _other_steps(explanation) or full or elsewhere or (_IN_THE_MIDDLE if is_auction else no_offer)


def _network_shapes_prices(market: Market) -> bool:
    """Whether an offer can set another price than its own, through losses, tariffs or flow factors."""
    has_factors = any(market.case.sizes.get(dim) for dim in ("line", "branch", "port"))
    return bool(
        has_factors or (market.field("link_efficiency") != 1).any() or market.field("link_cost").any()
    )


def _by_the_rule(market: Market, prices: xr.Dataset, zones: pd.Index, step: int) -> str:
    """Name the unit whose fixed costs are in the price, under a rule that mixes no plans."""
    rule, fleet = prices.attrs["rule"], market.fleet
    if rule not in RULES:
        return f"your rule '{rule}' says so, and no offer stands at that price"
    on, power = prices["commitment"].values, prices["power"].values
    runs_here = market.zone[fleet.zone].isin(zones) & (power[:, step] > POWER_NOISE)
    if rule == "relaxed":
        setting = runs_here & (on[:, step] < 1 - CLOSE)
        words = "is only partly on in the relaxation, so the price pays for part of its fixed costs"
    elif rule == "fast-start":
        setting = runs_here & is_fast_start(market) & ~market.indifferent & ~fleet.must_on[:, step]
        words = "is a fast-start unit, which offers its fixed costs with its energy"
    elif rule in ("average-incremental-cost", "least-make-whole", "primal-dual"):
        setting = runs_here & ~market.indifferent & _has_run_that_breaks_even(market, prices, step)
        words = "just recovers its costs, the fixed ones included"
    else:
        return ""
    if not setting.any():
        return ""
    dearest = np.where(
        setting, fleet.step_cost(on > 0, power)[:, step] / power[:, step].clip(POWER_NOISE), -np.inf
    ).argmax()
    where = f" in {market.zone[fleet.zone[dearest]]}" if len(market.zone) > 1 else ""
    return f"{market.generator[dearest]}{where} {words}"


def _has_run_that_breaks_even(market: Market, prices: xr.Dataset, step: int) -> np.ndarray:
    """Mark the generators that break even in this step, on the run that it is in, or over the horizon."""
    fleet, on, sold = market.fleet, prices["commitment"].values > 0.5, sold_by_generators(market, prices)
    worth = market.fleet_terms.worth(market.worth(price_vector(market, prices)))[:, : market.products]
    cost = fleet.step_cost(on, sold[:, 0]) + fleet.cost_of_reserve(sold[:, 1:])
    profit, run = (sold * worth).sum(axis=1) - cost, np.cumsum(fleet.starts(on), axis=1)
    spans = np.arange(on.shape[1]) == step, on & (run == run[:, [step]]), np.ones_like(on)
    return np.any(
        [
            np.abs((profit * span).sum(axis=1)) <= _BREAK_EVEN_SHARE * np.abs(cost * span).sum(axis=1)
            for span in spans
        ],
        axis=0,
    )


def _offers(explanation: xr.Dataset) -> list[str]:
    pairs = zip(explanation["marginal"].values, explanation["marginal_price"].values, strict=True)
    return [f"{name} at {price:.6g}" for name, price in pairs]


def _outside_the_offers(market: Market, prices: xr.Dataset, zone: int, step: int) -> str:
    price = prices["energy_price"].values[zone, step]
    shed, spilled = (prices[name].values[:, step].sum() for name in ("shed", "spilled"))
    if market.price_taker[zone]:
        return "the zone is a price taker, and that is its observed price"
    if shed > POWER_NOISE and at_price(market.lost_load_price[zone, step], price):
        return f"supply falls short, and {shed:,.6g} MW of load are shed at that price"
    if spilled > POWER_NOISE and at_price(market.floor[zone, step], price):
        return f"there is too much supply, and {spilled:,.6g} MW are spilled at that price"
    return ""


def _congestion(explanation: xr.Dataset) -> str:
    effect = np.nan_to_num(explanation["limit_effect"].values)
    if not np.abs(effect).max(initial=0) > _MUCH * abs(float(explanation["energy_price"])):
        return ""
    at = np.abs(effect).argmax()
    if explanation["limit_kind"].values[at] == "constraint":
        return (
            f"a constraint on flows {'adds' if effect[at] > 0 else 'takes off'} {abs(effect[at]):.6g} there"
        )
    line, _, outage = str(explanation["limit"].values[at]).partition(" after the loss of ")
    state = f"would be full after the loss of {outage}" if outage else "is full"
    return (
        f"line {line} {state}, which {'adds' if effect[at] > 0 else 'takes off'} {abs(effect[at]):.6g} there"
    )


def _marginal_offer(market: Market, explanation: xr.Dataset, zones: pd.Index) -> str:
    stores = set(map(str, market.case["storage"].values)) if "storage" in market.case.sizes else set()
    stores -= set(map(str, market.generator))
    near = np.flatnonzero(np.isin(explanation["marginal_zone"].values, list(map(str, zones))))
    if not len(near):
        return ""
    names = explanation["marginal"].values
    at = min(near, key=lambda at: (names[at] in stores, names[at].startswith("order ")))
    where = f" in {explanation['marginal_zone'].values[at]}" if len(market.zone) > 1 else ""
    if names[at] in stores:
        return f"the store {names[at]}{where} is marginal, and carries over the price of other steps"
    if any(names[at] in participant.names for participant in market.non_convex):
        return f"{names[at]}{where} earns the same on plans that differ in this step"
    if market.choices and names[at].startswith("order "):
        return f"{names[at]}{where} just breaks even, over all of its steps"
    offer = f"{names[at]}{where} is marginal, with an offer of {float(explanation['marginal_price'][at]):.6g}"
    if "constraint" in explanation["limit_kind"].values:
        return f"{offer} after what constraints pay or charge it"
    return offer


def _fixed_costs(market: Market, explanation: xr.Dataset, zones: pd.Index, step: int) -> str:
    """Say which fixed costs the price pays for, or return "" if no unit is partly on in this step.

    They are those of the unit with the most output, among those that are on in only some of their plans.
    """
    plans = explanation.drop_dims(["marginal", "limit"]).isel(time=step).to_dataframe()
    units = market.fleet.take(market.generator.get_indexer(explanation["plan_generator"].values))
    plans["starts"] = units.starts(explanation["plan_commitment"].values > 0).sum(axis=1)
    plans = plans[plans.plan_zone.isin(list(zones))]
    undecided = plans.groupby("plan_generator").filter(lambda group: group.plan_commitment.nunique() > 1)
    if undecided.empty:
        return ""
    of_unit = undecided[undecided.plan_generator == undecided.plan_generator[undecided.plan_power.idxmax()]]
    on, off = (
        of_unit[of_unit.plan_commitment == state].sort_values("plan_weight").iloc[-1] for state in (1, 0)
    )
    unit = f"{on.plan_generator}" + (f" in {on.plan_zone}" if len(market.zone) > 1 else "")
    start, starts = on.plan_startup_cost - off.plan_startup_cost, on.starts - off.starts
    if start > 0.005 and starts > 1:
        return f"it helps to pay for {starts} starts of {unit}, which cost {start:,.2f} in all"
    if start > 0.005:
        return f"it pays for the start of {unit}, which costs {start:,.2f}"
    if start < -0.005:
        times = f" {-starts} times" if starts < -1 else ""
        return f"{unit} would as soon stay on as stop and pay {-start:,.2f} to start again{times}"
    if (no_load := on.plan_no_load_cost - off.plan_no_load_cost) > 0.005:
        return f"it pays for keeping {unit} on, at a no-load cost of {no_load:,.2f}"
    return f"{unit} just breaks even on running in this step"


def _full_connection(market: Market, explanation: xr.Dataset, zones: pd.Index) -> str:
    """Name a full line or branch, or a full link into or out of these zones. Return "" if none is."""
    inside = np.isin(np.stack([market.field("link_from"), market.field("link_to")]), list(map(str, zones)))
    crossing = set(map(str, market.case["link"].values[inside[0] != inside[1]])) if inside.size else set()
    matters = ~(
        np.abs(explanation["limit_effect"].values)
        <= NEGLIGIBLE_CONGESTION_SHARE * abs(float(explanation["energy_price"]))
    )
    for name, kind in zip(
        explanation["limit"].values[matters], explanation["limit_kind"].values[matters], strict=True
    ):
        if len(zones) < len(market.zone) and (
            kind in ("line", "branch") or (kind == "link" and name in crossing)
        ):
            return f"{kind} {name} is full"
    return ""


def _other_steps(explanation: xr.Dataset) -> str:
    for name, kind in zip(explanation["limit"].values, explanation["limit_kind"].values, strict=True):
        if kind in ("ramp up", "ramp down", "start-up limit"):
            return f"{name} is held by its {kind.split()[0]} limit, which ties this price to other steps"
        if kind == "reserve requirement":
            return f"one more MW would have to be taken from the reserve '{name}'"
    return ""
