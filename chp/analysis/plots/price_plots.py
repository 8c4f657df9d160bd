"""Plots of prices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis import statistics
from chp.analysis.plots import canvas, readout
from chp.analysis.statistics import clock, digest, selection
from chp.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past these, lines become a median and a range, and rows are no longer all named.
_MEMBERS, _LINES, _ROWS = 8, 16, 40
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))

_FLAT_PRICE_RANGE = 1e-6

Layer = tuple[str, xr.DataArray]


def _layers(name: str, price: xr.DataArray, prefix: bool = False) -> Iterator[Layer]:
    """Yield a layer for each rule or scenario if they are few, and otherwise one for them all."""
    extra = selection.other_dims(price, "zone", "time")
    if len(extra) != 1 or price.sizes[extra[0]] > _MEMBERS:
        yield name, price
        return
    for position, label in enumerate(selection.names(price[extra[0]].values)):
        yield f"{name}, {label}" if prefix else label, price.isel({extra[0]: position})


def _rule(result: xr.Dataset) -> str:
    chosen = "rule" in result.coords and not result["rule"].ndim
    return str(result["rule"].item() if chosen else result.attrs.get("rule", "price"))


def _other_layers(result: xr.Dataset, others: Any) -> Iterator[Layer]:
    others = [others] if isinstance(others, xr.Dataset) else others
    named = isinstance(others, Mapping)
    if not named and not (
        isinstance(others, list | tuple) and all(isinstance(x, xr.Dataset) for x in others)
    ):
        raise InputError("others must be a list of results, or a dict of them by label")
    labelled = others.items() if named else ((_rule(other), other) for other in others)
    for name, other in labelled:
        yield from _layers(str(name), statistics.aligned_prices(result, other, "energy_price"), named)


def _draw(
    ax: Axes, edges: np.ndarray, price: xr.DataArray, names: tuple[str, ...], shade: bool, **style: Any
) -> list[Any]:
    """Draw a line; for several series their median, and their range if `shade`. `names` say whose it is."""
    # Else a flat price's rounding errors would fill the axis.
    table = pd.DataFrame(selection.rows(price)[1]).round(9)
    median, name = table.median().to_numpy(), ", ".join(names)
    drawn = [canvas.stairs(ax, edges, median, **style)]
    readout.series(f"{name}, median" if len(table) > 1 else name, median, *names)
    if len(table) > 1 and shade:
        low, high = table.min().to_numpy(), table.max().to_numpy()
        drawn.append(canvas.envelope(ax, edges, low, high, color=style["color"], alpha=0.16))
        readout.series("highest", high, *names)
        readout.series("lowest", low, *names)
    readout.switched(drawn, *names)
    return drawn


def _ranges(result: xr.Dataset) -> list[Layer]:
    return [
        (name.replace("_", " "), selection.variable(result, name))
        for name in ("highest_price", "lowest_price")
    ]


def prices(result: xr.Dataset, zone: Any = None, others: Any = (), ax: Axes | None = None) -> Axes:
    result = clock.unbroken(selection.with_zones(result))
    ranged = "lowest_price" in result and "energy_price" not in result
    layers = (
        _ranges(result)
        if ranged
        else list(_layers(_rule(result), selection.variable(result, "energy_price")))
    )
    layers += _other_layers(result, others)
    zones = selection.own_zones(result) if zone is None else selection.zones(result, zone)
    if len(zones) > len(canvas.COLOURS) and len(layers) == 1 and digest.has_one_price(result.sel(zone=zones)):
        result = result.sel(zone=(zones := zones[:1]))
    computed = len(layers)
    if "observed_price" in result and result["observed_price"].sel(zone=zones).notnull().any():
        layers.append(("observed", result["observed_price"].broadcast_like(result["time"])))
    apart = (
        1 < len(zones) <= len(canvas.COLOURS) and computed <= len(_DASHES) and len(zones) * computed <= _LINES
    )

    ax = canvas.styled(ax)
    edges, entries = canvas.time_axis(ax, result), []
    scale = float(np.clip(300 / len(edges), 0.3, 1.0))
    for position, (name, price) in enumerate(layers):
        seen = position == computed
        width = 1.3 if seen or apart else canvas.line_width(position, computed)
        style: dict[str, Any] = {"linewidth": scale * width}
        if apart:
            style["linestyle"] = ":" if seen else _DASHES[position]
            for at, zone_name in enumerate(zones):
                names = (str(zone_name), name) if len(layers) > 1 else (str(zone_name),)
                in_zone = price.sel(zone=zone_name)
                line = _draw(ax, edges, in_zone, names, False, color=canvas.colour(at), **style)[0]
                if position == 0:
                    entries.append((line, str(zone_name)))
            if len(layers) > 1 or price.ndim > 2:
                key = ax.plot([], [], color=canvas.INK, **style)[0]
                entries.append((key, name + (", median" if price.ndim > 2 else "")))
            continue
        style |= {"color": canvas.INK, "linestyle": ":"} if seen else {"color": canvas.colour(position)}
        chosen = price.sel(zone=zones)
        line, *shaded = _draw(ax, edges, chosen, (name,), not position, **style)
        entries.append((line, name + (", median" if chosen.size > chosen.sizes["time"] else "")))
        many = [f"{size} {dim}s" for dim, size in chosen.sizes.items() if dim != "time" and size > 1]
        entries += [(band, f"range of {' and '.join(many)}") for band in shaded]
    if ranged and len(zones) == 1:
        high, low = (price.sel(zone=zones[0]).values for _, price in layers[:2])
        canvas.envelope(ax, edges, low, high, color=canvas.colour(0), alpha=0.16)
    place = f" in {canvas.short(str(zones[0]))}" if len(zones) == 1 < result.sizes["zone"] else ""
    ax.set_ylabel(f"Price{place} ({selection.currency(result)}/MWh)", parse_math=False)
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax, entries)
    return ax


def beside(result: xr.Dataset, rules: list[str], against: str, ax: Axes | None = None) -> Axes:
    """Draw each step's mean price under some rules that agree, over that of another rule in grey.

    The scale is that of all the comparison's rules, so that such charts can be set below each other.
    """
    ax, mean = canvas.styled(ax), digest.mean_price(digest.own_part(result), "rule", "time")
    mean = mean.fillna(result["energy_price"].mean("zone")).round(9)
    edges = canvas.time_axis(ax, result)
    for rule, colour, width in ((against, canvas.GREY, 4.0), (rules[0], canvas.colour(0), 1.5)):
        canvas.stairs(ax, edges, mean.sel(rule=rule).values, color=colour, linewidth=width)
        readout.series(rule, mean.sel(rule=rule).values, rules[0])
    margin = 0.08 * float(mean.max() - mean.min()) or 1.0
    ax.set(ylim=(float(mean.min()) - margin, float(mean.max()) + margin), xlabel="")
    ax.set_ylabel(f"{selection.currency(result)}/MWh", parse_math=False)
    canvas.plain_numbers(ax.yaxis)
    return ax


def spread(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw how far the buses' prices lie from their median, on a scale that is logarithmic away from 0."""
    result, ax = clock.unbroken(result), canvas.styled(ax)
    table = pd.DataFrame(selection.only(result["energy_price"], "zone", "time").values)
    table, edges, entries = table - table.median(), canvas.time_axis(ax, result), []
    for name, tail, alpha in (("all buses", 0, 0.15), ("98% of them", 0.01, 0.35), ("80% of them", 0.1, 0.9)):
        low, high = table.quantile([tail, 1 - tail]).to_numpy()
        entries.append((canvas.envelope(ax, edges, low, high, color=canvas.colour(0), alpha=alpha), name))
        readout.series(f"{name}, from", low, name)
        readout.series(f"{name}, to", high, name)
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    typical = float(abs(result["energy_price"]).median()) or 1.0
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
    ax.set_ylabel(f"Price less the median\n({selection.currency(result)}/MWh)", parse_math=False)
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax, entries)
    return ax


def heatmap(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    result = clock.unbroken(selection.with_zones(result))
    names, table = selection.rows(selection.variable(result, "energy_price"))
    known = table[np.isfinite(table)]
    if not known.size:
        raise InputError("this result has no prices to draw")
    ax = canvas.styled(ax, grid=None)
    if len(names) > _ROWS:
        order = np.argsort(-pd.DataFrame(table).mean(axis=1).to_numpy(), kind="stable")
        names, table = [names[row] for row in order], table[order]
        ax.set_ylabel(f"{len(names)} rows, by mean price")
    # A few prices at the cap would otherwise leave one colour for all the rest.
    low, high = np.percentile(known, [1, 99])
    low, high = (low, high) if high - low > _FLAT_PRICE_RANGE else (low - 1, high + 1)
    edges, rows = canvas.time_axis(ax, result), np.arange(len(names) + 1) - 0.5
    mesh = ax.pcolormesh(edges, rows, table, vmin=low, vmax=high, cmap="viridis", rasterized=True)
    readout.cells(names, table)
    ticks = np.arange(0, len(names), 1 if len(names) <= _ROWS else -(-len(names) // 20))
    canvas.name_rows(ax, ticks, [names[row] for row in ticks], fontsize="small")
    ax.set_ylim(rows[-1], rows[0])
    beyond = ("neither", "min", "max", "both")[int(known.min() < low) + 2 * int(known.max() > high)]
    bar = ax.figure.colorbar(mesh, ax=ax, extend=beyond, pad=0.02)
    bar.set_label(f"Price ({selection.currency(result)}/MWh)", parse_math=False)
    canvas.plain_numbers(bar.ax.yaxis)
    return ax
