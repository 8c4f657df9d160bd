"""Plots of dispatch, storage, convergence and uplift."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.plots import canvas, readout
from chp.analysis.statistics import clock, selection, totals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = 15
# The rest of the energy balance: variable, sign, label and colour.
_ZONAL = (
    ("volume_sold", 1, "sold in the book", "#56b4e9"),
    ("volume_bought", -1, "bought in the book", "#d9c7ec"),
    ("net_position", -1, "net import", "#c9d8ea"),
    ("external_supply", 1, "price takers", "#e5dcc3"),
    ("shed", 1, "load shed", "#ff1f1f"),
    ("spilled", -1, "spilled", "#f5c400"),
)
# A result does not say in which zone these stand.
_SYSTEM_WIDE = (
    ("storage_discharge", 1, "storage", "#7fdbd4"),
    ("storage_charge", -1, "storage", "#7fdbd4"),
    ("bid_accepted", -1, "accepted bids", "#d9c7ec"),
)
# The usual colours of technologies, by a word in their names.
_USUAL = {
    "solar": "#f2c230", "offshore": "#3f88c5", "wind": "#8ccbee", "river": "#2a7f9e", "hydro": "#1f5fa8",
    "nuclear": "#8064b0", "lignite": "#9a6b3f", "brown": "#9a6b3f", "coal": "#3d5560", "ccgt": "#e8833a",
    "gas": "#c8414b", "bio": "#2a9d78", "oil": "#1f2933", " others": canvas.GREY,
}  # fmt: skip

_INVISIBLE_LAYER_SHARE = 1e-6
_CLOSED_GAP = 1e-14
_FALLBACK_GAP_FLOOR = 1e-8  # stands in for `tol` on the axis where a result has none

Layer = tuple[str, np.ndarray, str]


def _generation(result: xr.Dataset, inside: np.ndarray) -> list[Layer]:
    power = selection.only(selection.variable(result, "power"), "generator", "time")
    groups = np.array(selection.names(power["generator"].values), object)
    if "technology" in result and (kinds := result["technology"].fillna("").values)[inside].any():
        groups = np.where(kinds == "", "unlabelled", kinds)
    summed = pd.DataFrame(power.values[inside]).groupby(groups[inside], sort=False).sum(min_count=1)
    names, table = canvas.largest(selection.names(summed.index), summed.to_numpy(), len(canvas.COLOURS))
    # The steadiest go at the bottom, as in a merit order.
    size = pd.DataFrame(np.abs(table))
    order = np.argsort((size.std(axis=1, ddof=0) / size.mean(axis=1)).to_numpy(), kind="stable")
    colours = _colours(names)
    return [(names[row], table[row], colours[row]) for row in order]


def _colours(names: list[str]) -> list[str]:
    """Return a different colour for each name: its technology's usual one, if that is still free."""
    chosen: list[str] = []
    for name in names:
        usual = next((colour for word, colour in _USUAL.items() if word in name.casefold()), "")
        chosen.append("" if usual in chosen else usual)
    free = (colour for colour in canvas.COLOURS if colour not in chosen)
    return [colour or next(free) for colour in chosen]


def dispatch(result: xr.Dataset, zone: Any = None, ax: Axes | None = None) -> Axes:
    count = selection.variable(result, "power").sizes.get("generator", 1)
    result = clock.unbroken(selection.with_zones(result))
    zones = selection.zones(result, zone)
    inside = np.ones(count, bool)
    if "generator_zone" in result:
        inside = np.isin(selection.names(result["generator_zone"].values), selection.names(zones))
    whole = inside.all() and len(zones) == result.sizes["zone"]
    result = result.sel(zone=zones)

    def total(name: str) -> np.ndarray:
        members = [dim for dim in result[name].dims if dim in ("zone", "storage", "bid")]
        return selection.only(result[name].sum(members, min_count=1), "time").values

    layers, rest = _generation(result, inside), dict[tuple[str, str], Any]()
    terms = _ZONAL + _SYSTEM_WIDE if whole else _ZONAL
    for name, sign, label, colour in terms:
        if name in result:
            rest[label, colour] = rest.get((label, colour), 0) + sign * total(name)
    layers += [(label, values, colour) for (label, colour), values in rest.items()]
    demand = total("demand") if "demand" in result else None
    if demand is not None:
        label = "fixed supply, other" if whole else "fixed supply, storage, other"
        layers.insert(0, (label, demand - sum(values for _, values, _ in layers), "#d5d9df"))

    ax = canvas.styled(ax)
    edges, entries = canvas.time_axis(ax, result), list[tuple[Any, str]]()
    noise = _INVISIBLE_LAYER_SHARE * max(
        (np.nan_to_num(np.abs(values)).max() for _, values, _ in layers), default=0
    )
    top, bottom = np.zeros((2, len(edges) - 1))
    for label, values, colour in layers:
        drawn = []
        for base, part in ((top, values.clip(min=0)), (bottom, values.clip(max=0))):
            if (np.abs(part) > noise).any():
                drawn.append(canvas.band(ax, edges, base, base + part, color=colour, label=label))
                base += np.nan_to_num(part)
        if drawn:
            entries.append((drawn[0], label))
            readout.series(label, values)
    if demand is not None:
        entries.append((canvas.stairs(ax, edges, demand, color=canvas.INK, linewidth=1.6), "demand"))
        readout.series("demand", demand)
    if not bottom.any() and not (demand is not None and (demand < 0).any()):
        ax.set_ylim(bottom=0)
    place = f" in {canvas.short(str(zones[0]))}" if len(zones) == 1 and not whole else ""
    ax.set_ylabel(f"Power{place} (MW)", parse_math=False)
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax, entries[::-1], switches=False)
    return ax


def storage(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    result = clock.unbroken(result)
    level = selection.variable(result, "storage_level")
    level = level if "storage" in level.dims else level.expand_dims("storage")
    names, table = selection.rows(selection.only(level, "storage", "time"))
    if len(names) > len(canvas.COLOURS):
        names, table = canvas.largest(names, table, len(canvas.COLOURS))
    ax = canvas.styled(ax)
    ends, marker = canvas.time_axis(ax, result)[1:], "." if table.shape[1] <= 48 else None
    lines = [ax.plot(ends, row, color=canvas.colour(at), marker=marker)[0] for at, row in enumerate(table)]
    for name, levels in zip(names, table, strict=True):
        readout.series(name, levels)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Level (MWh)")
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax, list(zip(lines, names, strict=True)))
    return ax


def convergence(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    log = selection.variable(result, "log_gap", "iteration")
    names, gap = selection.rows(log, "iteration")
    number, tol = log["iteration"].values, float(result.attrs.get("tol", 0))
    # A log scale has no place for a gap that is closed to rounding.
    closed = gap < _CLOSED_GAP
    floor = min([*gap[np.isfinite(gap) & ~closed], tol or _FALLBACK_GAP_FLOOR]) / 10
    ax, marker = canvas.styled(ax), "." if len(number) <= 100 else None
    entries = [
        (ax.plot(number, row, color=canvas.colour(at), marker=marker)[0], name or "gap")
        for at, (name, row) in enumerate(zip(names, np.where(closed, floor, gap), strict=True))
    ]
    for name, gaps in zip(names, gap, strict=True):
        texts = (f"{name} iteration {at}: {size:.1e}".strip() for at, size in zip(number, gaps, strict=True))
        readout.points(number, np.where(gaps < _CLOSED_GAP, floor, gaps), texts)
    if len(ends := number[closed.any(axis=0)]):
        entries.append((ax.plot(ends, np.full(len(ends), floor), "v", color=canvas.INK)[0], "gap of 0"))
    if tol:
        entries.append((ax.axhline(tol, color=canvas.INK, linestyle=":", linewidth=1), "tolerance"))
    ax.set(
        yscale="log", xlabel="Iteration", ylabel="Relative gap between the bounds", xlim=(0, number.max() + 1)
    )
    ax.locator_params(axis="x", integer=True)
    ax.yaxis.set_major_formatter("{x:.0e}")
    ax.minorticks_off()
    canvas.legend(ax, entries)
    return ax


def uplift(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    amount = selection.variable(totals.comparable_days(result), "uplift", "participant")
    amount = amount.sum("day") if "day" in amount.dims else amount
    members = selection.names(amount["participant"].values)
    names, table = selection.rows(amount, "participant")
    ax = canvas.styled(ax, grid="x")
    if amount.ndim == 1:
        names, parts = canvas.largest(members, table.T, _BARS)
        sums = parts[:, 0]
        bars = ax.barh(np.arange(len(names)), sums, 0.65, color=canvas.colour(0))
        readout.tips(bars, (f"{name}: {size:,.2f}" for name, size in zip(names, sums, strict=True)))
    else:
        shown, parts = canvas.largest(members, table.T, len(canvas.COLOURS))
        sums, entries = np.zeros(len(names)), []
        for at, (name, part) in enumerate(zip(shown, np.nan_to_num(parts), strict=True)):
            colour = canvas.colour(at) if name in members else canvas.GREY
            entries.append((bars := ax.barh(np.arange(len(names)), part, 0.65, sums, color=colour), name))
            readout.tips(
                bars, (f"{name}, {rule}: {size:,.2f}" for rule, size in zip(names, part, strict=True))
            )
            for bar, rule in zip(bars, names, strict=True):
                readout.switched([bar], rule)
            sums = sums + part
        if entries:
            canvas.legend(ax, entries, switches=False)
    for row, total in enumerate(sums):
        text = f"{round(total, 2) + 0:,.{0 if sums.max() >= 1000 else 2}f}"
        label = ax.annotate(
            text, (total, row), (4, 0), textcoords="offset points", va="center", fontsize="small"
        )
        readout.switched([label], names[row])
    if not len(names):
        ax.text(0.5, 0.5, "No uplift", transform=ax.transAxes, ha="center")
    canvas.name_rows(ax, np.arange(len(names)), names)
    ax.set(
        xlim=(0, (1.5 if canvas.is_narrow(ax) else 1.15) * max(sums.max(initial=0), 0.01)),
        ylim=(max(len(names), 1) - 0.4, -0.6),
    )
    ax.set_xlabel(f"Uplift ({selection.currency(result)})", parse_math=False)
    canvas.plain_numbers(ax.xaxis)
    return ax
