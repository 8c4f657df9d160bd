"""Plots of an order book's curves, and of the flows between zones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.plots import canvas, readout
from chp.analysis.statistics import clock, digest, selection
from chp.case.timeaxis import step_positions
from chp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 20

_CONGESTION_PRICE_NOISE = 1e-6


def curves(result: xr.Dataset, zone: Any = None, time: Any = None, ax: Axes | None = None) -> Axes:
    selection.variable(result, "tranche_accepted", "tranche")
    price = selection.only(selection.variable(result, "energy_price"), "zone", "time")
    price = price.sel(zone=selection.zones(result, zone)).isel(time=step_positions(result, time))
    price = price.isel(price.fillna(-np.inf).argmax(...))
    here = (result["tranche_zone"] == str(price["zone"].item())) & (result["tranche_time"] == price["time"])
    names = ("side", "quantity", "price", "order", "accepted")
    tranches = pd.DataFrame({name: result[f"tranche_{name}"].values[here.values] for name in names})
    if tranches.empty:
        raise InputError("there are no tranches in that zone and step")
    # Orders do not follow one step's price, so what is accepted of them is there at any price.
    fixed = tranches[tranches.order != ""].groupby("side").accepted.sum()
    traded = tranches.groupby("side").accepted.sum().reindex(["sell", "buy"], fill_value=0.0)
    ax, entries = canvas.styled(ax), []
    for at, (side, label) in enumerate((("sell", "supply"), ("buy", "demand"))):
        offers = tranches[(tranches.order == "") & (tranches.side == side)].sort_values(
            "price", ascending=side == "sell"
        )
        volume = fixed.get(side, 0.0) + traded.max() - traded[side] + np.cumsum([0, *offers.quantity])
        far = (1e3 + np.abs(tranches.price).max()) * (10 if side == "sell" else -10)
        steps = np.concatenate([[-far], offers.price, [far]])
        entries.append((ax.plot(volume.repeat(2), steps.repeat(2)[1:-1], color=canvas.colour(at))[0], label))
        texts = (
            f"{side} {mw:,.6g} MW at {at:,.6g}" for mw, at in zip(offers.quantity, offers.price, strict=True)
        )
        readout.points((volume[:-1] + volume[1:]) / 2, offers.price, texts)
    entries.append(
        (
            ax.axhline(float(price), color=canvas.INK, linestyle=":", linewidth=1),
            f"price, {float(price):,.2f}",
        )
    )
    ax.plot([traded.max()], [float(price)], "o", color=canvas.INK)
    _around_the_price(ax, tranches.price, float(price))
    step = digest.step_names(result).values[result.indexes["time"].get_loc(price["time"].values[()])]
    step = f"step {step}" if result["time"].dtype.kind in "iu" else step
    ax.set_title(f"{canvas.short(str(price['zone'].item()))}, {step}", loc="left", parse_math=False)
    ax.set_xlabel("MW, after accepted orders and net imports")
    ax.set_ylabel(f"Price ({selection.currency(result)}/MWh)", parse_math=False)
    canvas.plain_numbers(ax.xaxis)
    canvas.legend(ax, entries)
    return ax


def _around_the_price(ax: Axes, offered: pd.Series, price: float) -> None:
    """Zoom the price axis in on the price, since bids at the cap would flatten all the rest."""
    distance = np.abs(offered - price)
    near = distance[distance <= (10 * distance.median() or np.inf)]
    reach = 1.15 * (near.max() if len(offered) < 20 else distance.quantile(0.7)) or 1.0
    ax.set_ylim(
        max(price - reach, min(offered.min(), price) - reach / 10),
        min(price + reach, max(offered.max(), price) + reach / 10),
    )
    ax.set_xlim(left=0)


def exchanges(result: xr.Dataset) -> pd.DataFrame:
    """Return the net flow in its main direction between each two joined zones, the largest first."""
    hours, flows, full = clock.weights(result).values, [], []
    for table in (table for table in ("link", "line") if f"{table}_from" in result):
        start, end = (result[f"{table}_{side}"].values for side in ("from", "to"))
        pairs = [np.where(start < end, start, end), np.where(start < end, end, start)]
        flow = (
            result[f"{table}_flow"].transpose(table, "time").fillna(0).values
            * np.where(start < end, 1, -1)[:, None]
        )
        priced = result.get(f"{table}_congestion_price", 0 * result[f"{table}_flow"]).transpose(table, "time")
        flows.append(pd.DataFrame(flow, pairs))
        full.append(pd.DataFrame(np.abs(priced.values) > _CONGESTION_PRICE_NOISE, pairs))
    if not flows:
        return pd.DataFrame()
    flow, binds = pd.concat(flows).groupby(level=[0, 1]).sum(), pd.concat(full).groupby(level=[0, 1]).any()
    sign = np.where(flow @ hours < 0, -1, 1)
    one, other = (flow.index.get_level_values(level) for level in (0, 1))
    table = pd.DataFrame({"from": np.where(sign > 0, one, other), "to": np.where(sign > 0, other, one)})
    flow = flow.to_numpy() * sign[:, None]
    table = table.assign(
        **{
            "mean MW": flow @ hours / hours.sum(),
            "lowest MW": flow.min(axis=1),
            "highest MW": flow.max(axis=1),
        }
    )
    if binds.any(axis=None):
        table["hours congested"] = binds.to_numpy() @ hours
    return table.sort_values("mean MW", ascending=False, kind="stable")


def net_exports(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each zone's mean net export. Of many zones, draw only the largest exporters and importers."""
    mean = statistics.mean(selection.only(result["net_position"], "zone", "time"), clock.weights(result))
    mean = mean.to_series().sort_values(ascending=False)
    mean = mean if len(mean) <= _BARS else pd.concat([mean.head(_BARS // 2), mean.tail(_BARS // 2)])
    ax, rows = canvas.styled(ax, grid="x"), np.arange(len(mean))
    bars = ax.barh(rows, mean, 0.65, color=np.where(mean > 0, canvas.colour(0), canvas.colour(1)))
    readout.tips(bars, (f"{zone}: {power:,.1f} MW" for zone, power in mean.items()))
    canvas.name_rows(ax, rows, list(mean.index))
    ax.set(ylim=(len(mean) - 0.4, -0.6), xlabel="Mean net export (MW)")
    canvas.plain_numbers(ax.xaxis)
    return ax
