"""A map of a network: its buses coloured by price, and its congested lines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.plots import canvas, readout
from chp.analysis.statistics import clock, congestion, digest, selection
from chp.errors import InputError, optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED, _NAMED_ON_A_PHONE = 5, 3
# With more buses or lines than this, they are drawn as pixels, which keeps a page small.
_MOST_AS_VECTORS = 1000
_CONGESTED = "#c8414b"


def has_coordinates(result: xr.Dataset) -> bool:
    return {"longitude", "latitude"} <= set(result) and len(_places(result).drop_duplicates()) > 1


def _places(result: xr.Dataset) -> pd.DataFrame:
    columns = {name: result[name].values for name in ("longitude", "latitude")}
    return pd.DataFrame(columns, selection.names(result["zone"].values)).dropna()


def price_map(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    price = selection.only(selection.variable(result, "energy_price"), "zone", "time")
    if not has_coordinates(result):
        raise InputError("a map needs the zones' longitude and latitude in the case")
    places, ax = _places(result), canvas.styled(ax, grid=None)
    mean = statistics.mean(price, clock.weights(result)).values
    mean = pd.Series(mean, selection.names(result["zone"].values))[places.index]

    ends = congestion.ends_of_connections(result)
    ends = ends[ends["from"].isin(places.index) & ends["to"].isin(places.index)]
    _draw_connections(ax, places, ends, color="#cdd3db", linewidth=0.8)
    congested = ends[ends["rent"] > 0].sort_values("rent", ascending=False, kind="stable")
    middles = _draw_connections(ax, places, congested, color=_CONGESTED, linewidth=2.6, zorder=3).mean(axis=1)
    texts = (
        f"{row['from']} to {row['to']}: congested, rent {row['rent']:,.0f}" for _, row in congested.iterrows()
    )
    readout.points(middles[:, 0], middles[:, 1], texts)

    # The most unusual prices go on top, and a few extreme ones do not take up the whole scale.
    order = np.argsort((mean - mean.median()).abs().to_numpy(), kind="stable")
    low, high = np.nanpercentile(mean, [1, 99]) + (np.array([-1, 1]) if digest.has_one_price(result) else 0)
    size = float(np.clip(12_000 / len(places), 6, 70)) * (0.5 if canvas.is_narrow(ax) else 1)
    buses = ax.scatter(
        places.longitude.iloc[order],
        places.latitude.iloc[order],
        s=size,
        c=mean.iloc[order],
        vmin=low,
        vmax=high,
        linewidths=0,
        zorder=2,
        rasterized=len(places) > _MOST_AS_VECTORS,
    )
    readout.points(places.longitude, places.latitude, (f"{zone}: {at:,.2f}" for zone, at in mean.items()))
    bar = ax.figure.colorbar(buses, ax=ax, pad=0.02, shrink=0.7)
    bar.set_label(f"Mean price ({selection.currency(result)}/MWh)", parse_math=False)
    canvas.plain_numbers(bar.ax.yaxis)
    ax.set_aspect(1 / max(np.cos(np.radians(places.latitude.mean())), 0.2), anchor="C")
    ax.set_axis_off()
    ax.margins(0.06)
    _name_lines(ax, congested, middles)
    return ax


def _draw_connections(ax: Axes, places: pd.DataFrame, ends: pd.DataFrame, **style: Any) -> np.ndarray:
    """Draw lines and links, and return their coordinates by (connection, end)."""
    segments = np.stack([places.loc[ends[side]].to_numpy() for side in ("from", "to")], axis=1)
    lines = optional("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(segments, rasterized=len(ends) > _MOST_AS_VECTORS, **{"zorder": 1} | style))
    return segments


def _name_lines(ax: Axes, congested: pd.DataFrame, middles: np.ndarray) -> None:
    """Label the costliest lines, each towards the map's centre and only where it covers no other label."""
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    taken = np.zeros((0, 2))
    for (_, row), middle in zip(congested.iterrows(), middles, strict=True):
        place = (middle - [west, south]) / [east - west, north - south]
        if len(taken) == (_NAMED_ON_A_PHONE if canvas.is_narrow(ax) else _NAMED):
            return
        if not (np.abs(taken - place) < [0.45, 0.06]).all(axis=1).any():
            taken, side = np.vstack([taken, place]), 1 if place[0] < 0.5 else -1
            ax.annotate(
                f"{canvas.short(row['from'], 12)} to {canvas.short(row['to'], 12)}",
                tuple(middle),
                (10 * side, 6),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                color=_CONGESTED,
                fontsize="small",
                parse_math=False,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
            )
