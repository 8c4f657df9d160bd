"""Plots of a study: what each rule has cost, day after day."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from chp.analysis.plots import canvas, readout
from chp.analysis.statistics import selection, totals
from chp.case.days import chosen_days

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bills(study: xr.Dataset, against: object = None, ax: Axes | None = None) -> Axes:
    bill = selection.variable(study, "total_bill", "day")
    reference = totals.reference_rule(study, against)
    more = bill - bill.sel(rule=reference, drop=True)
    return _so_far(study, more, f"Bill so far, less that under\n{canvas.short(reference)}", ax)


def make_whole(study: xr.Dataset, ax: Axes | None = None) -> Axes:
    return _so_far(study, selection.variable(study, "total_make_whole", "day"), "Make-whole so far", ax)


def _so_far(study: xr.Dataset, by_day: xr.DataArray, label: str, ax: Axes | None) -> Axes:
    """Draw each rule's running total. A day on which any rule has no prices adds nothing."""
    names, table = selection.rows(by_day, "day")
    table = np.where(np.isnan(table).any(axis=0), 0.0, table)
    midnights = _midnights(study, ax := canvas.styled(ax))
    lines = [
        ax.plot(midnights, np.append(0, np.cumsum(row)), **_style(at, len(names)))[0]
        for at, row in enumerate(table)
    ]
    return _labelled(ax, f"{label} ({selection.currency(study)})", lines, names, table.cumsum(axis=1))


def daily_prices(study: xr.Dataset, ax: Axes | None = None) -> Axes:
    (names, table), ax = selection.rows(study["mean_price"], "day"), canvas.styled(ax)
    midnights = _midnights(study, ax)
    lines = [
        canvas.stairs(ax, midnights, prices, **_style(at, len(names), 0.6)) for at, prices in enumerate(table)
    ]
    return _labelled(ax, f"Mean price ({selection.currency(study)}/MWh)", lines, names, table)


def _midnights(study: xr.Dataset, ax: Axes) -> np.ndarray:
    """Label the time axis, and return where each day begins on it and where the last one ends."""
    study = chosen_days(study)
    edges, day = canvas.time_axis(ax, study), study["step_day"].values
    midnights = edges[np.concatenate([[True], day[1:] != day[:-1], [True]])]
    readout.steps(midnights, lambda: study["day"].values)
    return midnights


def _style(position: int, count: int, scale: float = 1.0) -> dict[str, Any]:
    return {"color": canvas.colour(position), "linewidth": scale * canvas.line_width(position, count)}


def _labelled(ax: Axes, label: str, lines: list[Any], names: list[str], by_day: np.ndarray) -> Axes:
    for name, values in zip(names, by_day, strict=True):
        readout.series(name, values)
    ax.set_ylabel(label, parse_math=False)
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax, list(zip(lines, names, strict=True)))
    return ax
