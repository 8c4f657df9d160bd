"""The sections of a report about networks and order books."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from chp.analysis.plots import market_plots, price_plots
from chp.analysis.plots import price_map as maps
from chp.analysis.report import markup
from chp.analysis.report.figures import figure
from chp.analysis.statistics import congestion, rule_table, selection
from chp.analysis.statistics.digest import digits, frame, has, has_one_price, own_part
from chp.participants.book.outcomes import STATUSES
from chp.results.limit_tables import with_own_limits
from chp.results.noise import POWER_NOISE

Markup = Iterator[str]
_EXTREMES, _EXCHANGES = 10, 60


def limits(result: xr.Dataset) -> Markup:
    if not has(result, "limit_line", "limit"):
        return
    shown, note = markup.first_slice(result, "energy_price", "zone", "time")
    shown, money = with_own_limits(shown), selection.currency(result)
    if not shown.sizes["limit"]:
        return
    yield figure(partial(price_plots.spread, shown), "Spread of prices over the buses", 3) + note
    yield markup.text(
        f"The limits that bind, costliest first. A shadow price ({money}/MWh) is what one more MW of the "
        f"limit would save, and the rent ({money}) is that price times the limit, over all steps."
    )
    table = congestion.costliest_limits(shown)
    table = table[["line", "rent", "hours", "highest_price", "capacity", "outage"]]
    table = table if table["outage"].any() else table.drop(columns="outage")
    names = {"outage": "after the loss of", "capacity": "limit (MW)", "highest_price": "highest shadow price"}
    yield markup.table(table.rename(columns=names), digits(result))


def price_map(result: xr.Dataset) -> Markup:
    if has(result, "energy_price") and "scenario" not in result.dims and maps.has_coordinates(result):
        shown, note = markup.first_slice(result, "energy_price", "zone", "time")
        shown = with_own_limits(shown)
        is_congested = (congestion.ends_of_connections(shown)["rent"] > 0).any()
        lines = (
            "Red lines are congested, and the costliest are named."
            if is_congested
            else "No line is congested."
        )
        yield markup.text(f"The mean price at each place. {lines}")
        yield (figure(partial(maps.price_map, shown), "Map of prices", 6.5, phone_height=4) + note)


def extremes(result: xr.Dataset) -> Markup:
    if has(result, "energy_price") and result.sizes["zone"] > 2 * _EXTREMES and not has_one_price(result):
        shown, note = markup.first_slice(own_part(result), "energy_price", "zone", "time")
        money = selection.currency(result)
        yield markup.text(
            f"The {_EXTREMES} dearest and the {_EXTREMES} cheapest on average, and those with the "
            f"highest and the lowest price of all, in {money}/MWh."
        )
        yield markup.table(congestion.extreme_buses(shown, _EXTREMES), digits(result)) + note


def flows(result: xr.Dataset) -> Markup:
    if not has(result, "net_position") or not (abs(result["net_position"]) > POWER_NOISE).any():
        return
    shown, note = markup.first_slice(result, "net_position", "zone", "time")
    height = 1 + 0.22 * min(20, shown.sizes["zone"])
    yield figure(partial(market_plots.net_exports, shown), "Net exports", height) + note
    if len(table := market_plots.exchanges(shown)):
        largest = f", the {_EXCHANGES} largest of {len(table):,}" if len(table) > _EXCHANGES else ""
        region = (
            " Within a flow-based region there are only net exports." if "region_position" in result else ""
        )
        yield markup.text(f"Net flows over links and lines{largest}. One below 0 runs the other way.{region}")
        yield markup.table(table.head(_EXCHANGES), 0)


def curves(result: xr.Dataset) -> Markup:
    if (
        has(result, "tranche_accepted", "tranche")
        and has(result, "energy_price")
        and result["energy_price"].ndim == 2
    ):
        traded = result["volume_sold"] + result["volume_bought"] > 0
        if traded.any():
            shown = result.assign(energy_price=result["energy_price"].where(traded))
            yield markup.text("The free tranches where the price is highest.")
            yield figure(partial(market_plots.curves, shown, None, None), "Supply and demand")


def orders(result: xr.Dataset) -> Markup:
    if not has(result, "order_status", "order"):
        return
    status = result["order_status"]
    counts = {name: (status == name).sum("order") for name in STATUSES if (status == name).any()}
    if status.ndim > 1:
        yield markup.table(frame(counts))
    else:
        yield markup.text(f"{', '.join(f'{int(number):,} {name}' for name, number in counts.items())}.", "")
    names = [f"order_{name}" for name in ("kind", "status", "profit", "lost_profit")]
    table = frame({name.removeprefix("order_"): result[name] for name in names if name in result}, "order")
    table = table[(table.status != "rejected") & (table.status != "")]
    yield markup.text(
        "All but the plainly rejected. A paradoxically rejected order would have gained at these prices, and "
        f"a paradoxically accepted one loses. Amounts are in {selection.currency(result)}."
    )
    yield markup.table(table.iloc[np.argsort(-table.lost_profit.abs().round(6).to_numpy(), kind="stable")])


def price_difference(result: xr.Dataset) -> Markup:
    if has(result, "price_difference") and len(table := rule_table.price_differences(result)):
        yield markup.text(
            f"{len(table):,} of the {result['price_difference'].size:,} prices differ, the largest "
            f"difference first. They are in {selection.currency(result)}/MWh."
        )
        titles = {"european": "European", "convex-hull": "Convex hull"}
        yield markup.table(table.rename(columns=titles), digits(result))
