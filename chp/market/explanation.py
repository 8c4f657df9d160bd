"""`chp.explain`: why a price is what it is."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.case.timeaxis import step_positions
from chp.errors import InputError
from chp.market import results
from chp.market.ranges import zone_positions
from chp.model.extensions import Extension
from chp.model.market import Market

_CLOSE = 1e-6
# Name, kind, and the price that it carries (NaN if it has none of its own).
Limit = tuple[str, str, float]


def explain(
    case: xr.Dataset,
    prices: xr.Dataset,
    time: Any = None,
    zone: Any = None,
    *,
    window: int = 3,
    extensions: Sequence[Extension] = (),
) -> xr.Dataset:
    """What sets the highest convex hull price in the steps and zones named. `text` says it in words.

    Along `plan` are the schedules of the units that mix several which differ within `window` steps,
    each with its weight and the fixed costs that it has to recover; a unit earns the same on all of
    them. Along `marginal` are the convex offers at the price, and along `limit` what binds in that step.
    """
    market = Market(case, extensions, results.patched_rows(prices))
    results.require_own(market, prices)
    if dims := results.foreign_axes(market, prices):
        raise InputError(
            f"its {dims[0]} labels are not the case's; give the whole result", arrays.source(prices)
        )
    if prices.attrs.get("rule") != "convex-hull" or prices.attrs.get("chp_kind") != "prices":
        raise InputError("only convex hull prices have an explanation", arrays.source(prices))
    zones, steps = zone_positions(market.zone, zone), step_positions(market.case, time)
    if zone is None and not market.price_taker.all():
        zones = np.flatnonzero(~market.price_taker)
    chosen = prices["energy_price"].values[np.ix_(zones, steps)]
    highest = np.unravel_index(chosen.argmax(), chosen.shape)
    at, step = int(zones[highest[0]]), int(steps[highest[1]])
    marginal, limits = list(_marginal(market, prices, step)), list(_limits(market, prices, step))
    plans = _mixed_plans(market, prices, at, slice(max(0, step - window), step + window + 1))
    explanation = plans.assign(
        energy_price=float(prices["energy_price"][at, step]),
        marginal_zone=("marginal", np.array([zone for _, zone, _ in marginal], object)),
        marginal_price=("marginal", np.array([price for *_, price in marginal], float)),
        limit_kind=("limit", np.array([kind for _, kind, _ in limits], object)),
        limit_price=("limit", np.array([price for *_, price in limits], float)),
    ).assign_coords(
        marginal=np.array([name for name, *_ in marginal], object),
        limit=np.array([name for name, *_ in limits], object),
    )
    label = f"{market.zone[at]} at {arrays.local_time(market.case)[step]}"
    text = _text(explanation, label, arrays.local_time(market.case), prices.attrs["status"])
    return explanation.assign_attrs(prices.attrs, chp_kind="explanation", text=text)


def _mixed_plans(market: Market, prices: xr.Dataset, zone: int, near: slice) -> xr.Dataset:
    empty = np.zeros((0, len(market.time)))
    names, weight, on, power = (
        prices[f"plan_{name}"].values if "plan_weight" in prices else blank
        for name, blank in (
            ("generator", empty[:, 0]),
            ("weight", empty[:, 0]),
            ("commitment", empty),
            ("power", empty),
        )
    )
    generator, on = market.generator.get_indexer(names), on > 0
    sold = np.zeros((len(on), market.products, len(market.time)))
    sold[:, 0] = power
    if "plan_reserve_held" in prices:
        sold[:, 1 + market.reserves] = prices["plan_reserve_held"].values
    first = np.unique(generator, return_index=True)[1][np.unique(generator, return_inverse=True)[1]]
    switches = np.isin(generator, generator[(on != on[first])[:, near].any(axis=1)])
    differs = switches | np.isin(
        generator, generator[(np.abs(sold - sold[first])[..., near] > _CLOSE).any(axis=(1, 2))]
    )
    units = market.fleet.take(generator)
    # Units that mix commitments come first, and of those the ones in the zone itself.
    rows = np.flatnonzero(differs)
    rows = rows[np.lexsort((-weight[rows], generator[rows], units.zone[rows] != zone, ~switches[rows]))]
    costs = {name: each.sum(axis=1) for name, each in units.costs(on, power).items()}
    first_slope = np.take_along_axis(units.slope, (units.width > 0).argmax(axis=2)[..., None], 2)[..., 0]
    no_load = np.where(
        units.width.any(axis=2),
        units.base_cost - first_slope * units.power_min,
        (market.field("no_load_cost") * market.hours)[generator],
    )
    revenue = (sold * market.worth(results.price_vector(market, prices))[units.zone]).sum(axis=(1, 2))
    columns = {
        "generator": names,
        "zone": np.asarray(market.zone[units.zone]),
        "weight": weight,
        "mixes_commitment": switches,
        "startup_cost": costs["startup"],
        "shutdown_cost": costs["shutdown"],
        "no_load_cost": (on * no_load).sum(axis=1),
        "profit": revenue - sum(costs.values()),
    }
    variables: dict[str, Any] = {f"plan_{name}": ("plan", each[rows]) for name, each in columns.items()}
    variables |= {
        "plan_commitment": (("plan", "time"), on[rows].astype(np.int8)),
        "plan_power": (("plan", "time"), power[rows]),
    }
    return xr.Dataset(variables, {"time": market.time})


def _marginal(market: Market, prices: xr.Dataset, step: int) -> Iterator[tuple[str, str, float]]:
    """Whoever runs between its limits, with a cost equal to its zone's price."""
    price, fleet = prices["energy_price"].values[:, step], market.fleet

    def at_price(cost: np.ndarray, zone: np.ndarray) -> np.ndarray:
        return np.abs(cost - price[zone]) <= _CLOSE * np.abs(price[zone]) + 1e-9

    running = (prices["commitment"].values[:, step] > 0) | market.indifferent
    segments = at_price(fleet.slope[:, step] / market.hours[step], fleet.zone[:, None]) & (
        fleet.width[:, step] > 0
    )
    found = [(market.generator, fleet.zone, segments.any(axis=1) & running)]
    if "bid_accepted" in prices:
        zone = arrays.zone_positions(market.case, "bid_zone")
        found.append(
            (arrays.labels(market.case, "bid"), zone, at_price(market.field("bid_price")[:, step], zone))
        )
    if "storage_level" in prices:
        between = [
            (prices[f"storage_{way}"].values > _CLOSE)
            & (prices[f"storage_{way}"].values < market.field(f"storage_{way}_max") - _CLOSE)
            for way in ("charge", "discharge")
        ]
        zone = arrays.zone_positions(market.case, "storage_zone")
        found.append((arrays.labels(market.case, "storage"), zone, np.any(between, axis=0)[:, step]))
    for names, zone, chosen in found:
        yield from (
            (str(names[i]), str(market.zone[zone[i]]), float(price[zone[i]])) for i in np.flatnonzero(chosen)
        )


def _limits(market: Market, prices: xr.Dataset, step: int) -> Iterator[Limit]:
    price = prices["energy_price"].values[:, step]
    for kind, bound in (("price cap", market.cap), ("price floor", market.floor)):
        for zone in np.flatnonzero((price == bound[:, step]) & ~market.price_taker):
            yield str(market.zone[zone]), kind, float(price[zone])
    for name, kind in (
        ("link_congestion_price", "link"),
        ("line_congestion_price", "line"),
        ("branch_congestion_price", "branch"),
        ("requirement_price", "reserve requirement"),
    ):
        if name in prices:
            shadow = prices[name].isel(time=step).to_series()
            yield from (
                (str(member), kind, value)
                for member, value in shadow[shadow.abs() > _CLOSE * np.abs(price).max()].items()
            )
    if "storage_level" in prices:
        level, stores = prices["storage_level"].values[:, step], arrays.labels(market.case, "storage")
        for field, kind in (
            ("capacity", "storage full"),
            ("level_min", "storage empty"),
            ("target", "storage target"),
        ):
            for store in np.flatnonzero(np.abs(level - market.field(f"storage_{field}")[:, step]) < _CLOSE):
                yield str(stores[store]), kind, float(prices["water_value"][store, step])
    yield from _ramp_limits(market, prices, step)


def _ramp_limits(market: Market, prices: xr.Dataset, step: int) -> Iterator[Limit]:
    """Ramps into or out of the step, in the plans that are mixed: they tie this price to its neighbours."""
    if "plan_weight" not in prices:
        return
    units = market.fleet.take(market.generator.get_indexer(prices["plan_generator"].values))
    power, on = prices["plan_power"].values, prices["plan_commitment"].values > 0
    change = np.diff(power, prepend=np.nan_to_num(units.initial_power, posinf=np.nan)[:, None])
    starts = units.starts(on)
    stays = on & ~starts
    for kind, binds in (
        ("ramp up", stays & (change > units.ramp_up[:, None] - _CLOSE)),
        ("ramp down", stays & (-change > units.ramp_down[:, None] - _CLOSE)),
        ("start-up limit", starts & (power > units.startup_limit[:, None] - _CLOSE)),
    ):
        for name in pd.unique(prices["plan_generator"].values[binds[:, step : step + 2].any(axis=1)]):
            yield str(name), kind, np.nan


def _spells(on: np.ndarray, time: pd.Index) -> str:
    names = time.strftime("%d %b %H:%M") if isinstance(time, pd.DatetimeIndex) else time.astype(str)
    edges = np.flatnonzero(np.diff(on, prepend=0, append=0)).reshape(-1, 2)
    spells = [names[begin] + (f" to {names[end - 1]}" if end - begin > 1 else "") for begin, end in edges]
    return "on " + ", ".join(spells) if spells else "off"


def _text(found: xr.Dataset, label: str, time: pd.Index, status: str) -> str:
    lines = [f"The price in {label} is {float(found.energy_price):.6g} per MWh."]
    if status != "optimal":
        lines.append(f"The search ended {status}, so what follows is approximate.")
    plans = (
        found.drop_dims(["time", "marginal", "limit"]).to_dataframe()
        if found.sizes["plan"]
        else pd.DataFrame()
    )
    if len(plans) and plans.plan_mixes_commitment.any():
        lines.append("\nUnits that mix commitments near this step. Each earns the same on all its plans:")
        for name, own in plans[plans.plan_mixes_commitment].groupby("plan_generator", sort=False):
            lines.append(
                f"  {name} ({own.plan_zone.iloc[0]}), profit {round(own.plan_profit.iloc[0], 2) + 0:,.2f}"
            )
            own = own.assign(spells=[_spells(found.plan_commitment.values[row], time) for row in own.index])
            for spells, same in own.groupby("spells", sort=False):
                fixed = same.iloc[0]
                costs = {
                    "start-up": fixed.plan_startup_cost,
                    "no-load": fixed.plan_no_load_cost,
                    "shut-down": fixed.plan_shutdown_cost,
                }
                recovered = ", ".join(
                    f"{cause} {cost:,.2f}" for cause, cost in costs.items() if abs(cost) > 0.005
                )
                lines.append(
                    f"    {same.plan_weight.sum():6.1%}  {spells}"
                    + (f"; recovers {recovered}" if recovered else "")
                )
    else:
        lines.append("\nNo unit mixes commitments near this step.")
    if len(plans) and len(others := plans.plan_generator[~plans.plan_mixes_commitment].unique()):
        lines.append(f"\nUnits that mix outputs only: {', '.join(map(str, others))}")
    if found.sizes["marginal"]:
        lines.append("\nMarginal in this step:")
        rows = zip(
            found.marginal.values, found.marginal_zone.values, found.marginal_price.values, strict=True
        )
        lines += [f"  {name} ({zone}) at {price:.6g}" for name, zone, price in rows]
    if found.sizes["limit"]:
        lines.append("\nLimits that bind:")
        rows = zip(found.limit.values, found.limit_kind.values, found.limit_price.values, strict=True)
        lines += [
            f"  {kind} {name}" + ("" if np.isnan(price) else f": {price:.6g}") for name, kind, price in rows
        ]
    return "\n".join(lines)
