"""What all plots share: axes, colours, the time axis, and names drawn as plain text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

import numpy as np
import xarray as xr

from chp.analysis.plots import readout
from chp.analysis.statistics import clock, digest, selection
from chp.errors import InputError, optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (
    "#1f5fa8", "#e8833a", "#2a9d78", "#c8414b", "#8064b0",
    "#56b4e9", "#9a6b3f", "#d983b8", "#a5a832", "#3d5560",
)  # fmt: skip
INK, GREY = "#1f2933", "#b4bcc6"
_LONGEST_NAME = 40
_MOST_AS_VECTORS = 800  # steps of a band; with more it is drawn as pixels
PHONE = "for a phone"

_EMPTY_ROW_SHARE = 1e-9
_EMPTY_ROW_SIZE = 1e-9


def styled(ax: Any, grid: Any = "y") -> Axes:
    """Return the axes given, or new ones, in the house style."""
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(figsize=(9, 4), layout="constrained")[1]
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color="#e6e9ee")
    return ax


def is_narrow(ax: Axes) -> bool:
    """Whether the plot is the report's, for a phone."""
    return ax.figure.get_label() == PHONE


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def line_width(position: int, count: int) -> float:
    """Return a width that is thinner for each later line, so that lines that agree stay visible."""
    return 1.5 if count == 1 else min(1 + 1.1 * (count - 1), 5.0) ** (1 - position / (count - 1))


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    """Shorten a name in its middle to leave room for the plot. Names often differ only in their ends."""
    name, half = " ".join(name.split()), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"


def name_rows(ax: Axes, rows: np.ndarray, names: Sequence[Any], **style: Any) -> None:
    longest = 24 if is_narrow(ax) else _LONGEST_NAME
    style = style | {"fontsize": "small"} if is_narrow(ax) else style
    ax.set_yticks(rows, [short(str(name), longest) for name in names], parse_math=False, **style)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], *, switches: bool = True, **place: Any) -> None:
    """Add a legend. With `switches`, a click on an entry in a report hides or shows its artist.

    Names are set afterwards, since matplotlib would drop `_this` and typeset `$that$`.
    """
    beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    below = {"loc": "outside lower left", "ncols": 2}
    holder = ax.figure if is_narrow(ax) and not place else ax
    place = place or (below if is_narrow(ax) else beside)
    box = holder.legend(
        [artist for artist, _ in entries], ["-"] * len(entries), frameon=False, fontsize="small", **place
    )
    for text, (artist, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=short(name, 24 if is_narrow(ax) else _LONGEST_NAME), parse_math=False)
        if switches:
            readout.switch(text, name)
            readout.switched([artist], name)


def plain_numbers(axis: Any) -> None:
    """Label the axis with full numbers and separators, in place of an offset or a power of ten."""
    if axis.axis_name == "x" and is_narrow(axis.axes):
        axis.axes.locator_params(axis="x", nbins=3)
    axis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0:,.12g}")


def step_edges(result: xr.Dataset) -> np.ndarray:
    """Return where each step begins on the time axis, and where the last one ends."""
    time = result["time"].values
    if time.dtype.kind != "M":
        return np.arange(len(time) + 1) + 0.5
    last = float(clock.lengths(result).isel(time=-1).max())
    return np.append(time, time[-1] + np.timedelta64(round(last * 3600), "s"))


def time_axis(ax: Axes, result: xr.Dataset) -> np.ndarray:
    """Label the x axis in local time, and return the edges of the steps."""
    edges, zone = step_edges(result), result.attrs.get("timezone")
    if edges.dtype.kind == "M":
        dates, tz = optional("matplotlib.dates", "plot"), ZoneInfo(zone or "UTC")
        ax.xaxis_date(tz)
        locator = dates.AutoDateLocator(
            tz, minticks=2 if is_narrow(ax) else 4, maxticks=5 if is_narrow(ax) else 10
        )
        days = ["", "%Y", "%b", "%d %b", "%H:%M", "%H:%M"]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(locator, tz, zero_formats=days, show_offset=False)
        )
        first = result.indexes["time"][0].tz_localize("UTC").tz_convert(tz)
        ax.set_xlabel(f"Time from {first:%d %b %Y}" + (f" ({zone})" if zone else ""), parse_math=False)
    else:
        labels = selection.names(result["time"].values)
        every = -(-len(labels) * (max(map(len, labels)) + 2) // (28 if is_narrow(ax) else 70))
        ticks = np.arange(0, len(labels), every)
        ax.set_xticks(ticks + 1, [short(labels[i]) for i in ticks], parse_math=False)
        ax.set_xlabel("Step of the day" if "date_time" in result.coords else "Step")
    ax.set_xlim(edges[0], edges[-1])
    readout.steps(
        edges, lambda: digest.step_names(result).values if "date_time" not in result.coords else labels
    )
    return edges


def held(values: np.ndarray) -> np.ndarray:
    """Repeat the last value, so that there is one for each edge and the last step is drawn in full."""
    return np.append(values, values[-1])


def stairs(ax: Axes, edges: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    return ax.plot(edges, held(values), drawstyle="steps-post", **style)[0]


def band(ax: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> Any:
    # Two points a step, so that a step beside a gap keeps its whole width.
    x = np.repeat(edges, 2)[1:-1]
    is_fine = len(low) > _MOST_AS_VECTORS
    return ax.fill_between(x, low.repeat(2), high.repeat(2), linewidth=0, rasterized=is_fine, **style)


def envelope(ax: Axes, edges: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> Any:
    """Draw a range as a band. Many steps are joined by their extremes, so that it stays a small shape."""
    first = np.arange(0, len(low), -(-len(low) // _MOST_AS_VECTORS))
    low, high = np.fmin.reduceat(low, first), np.fmax.reduceat(high, first)
    return band(ax, np.append(edges[first], edges[-1]), low, high, **style)


def largest(names: Sequence[str], table: np.ndarray, most: int) -> tuple[list[str], np.ndarray]:
    """Return the names and rows that are not all 0, largest first. Past `most`, add up the smallest."""
    size = np.nansum(np.abs(table), axis=1)
    order = [
        row
        for row in np.argsort(-size, kind="stable")
        if size[row] > _EMPTY_ROW_SHARE * size.max() + _EMPTY_ROW_SIZE
    ]
    if len(order) <= most:
        return [names[row] for row in order], table[order]
    top, rest = order[: most - 1], order[most - 1 :]
    return [*(names[row] for row in top), f"{len(rest)} others"], np.vstack([table[top], table[rest].sum(0)])
