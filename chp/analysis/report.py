"""`chp.report`: any result as one page that works offline."""

import os
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from chp import __version__
from chp.analysis import clock, digest, markup, sections, selection
from chp.errors import InputError, optional
from chp.io.atomic import check_writable, replacing

_KINDS = {
    "prices": "Prices",
    "days": "Prices day by day",
    "comparison": "Comparison of pricing rules",
    "ranges": "Ranges of convex hull prices",
    "explanation": "Explanation of a price",
}
_AMOUNTS = ("cost", "schedule_cost", "total_uplift", "total_make_whole", "consumer_payment", "hull_value")
_NAMED = 8


def report(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result of any kind as one HTML page, with no scripts and nothing fetched from elsewhere."""
    if not isinstance(result, xr.Dataset):
        raise InputError(
            f"a report needs a result, not {type(result).__name__}; chp.read reads one from a file"
        )
    optional("matplotlib", "plot")
    check_writable(path)
    result = selection.with_zones(result) if "time" in result.dims else result
    title = str(result.attrs.get("name") or "Electricity market")
    header = _built(_heading, result, title) + "".join(
        _built(part, result) for part in (_status, _warnings, _key_figures)
    )
    parts = {name: _built(section, result) for name, section in sections.SECTIONS.items()}
    parts = {name: body for name, body in parts.items() if body}
    if not parts:
        parts = {str(dim): body for dim in result.dims if (body := _built(sections.along, result, str(dim)))}
    if result.attrs:
        details = [
            (name, str(value))
            for name, value in result.attrs.items()
            if name not in ("text", "warnings") and str(value)
        ]
        parts["Details"] = markup.table(pd.DataFrame(details, columns=["attribute", "value"]))
    page = markup.page(title, header, parts, f"Written by chp {__version__}")
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _built(part: Callable[..., Iterator[str]], *arguments: object) -> str:
    """A part of the page. A Dataset in a layout of its own loses that part, not the page."""
    pieces: list[str] = []
    try:
        pieces.extend(part(*arguments))
    except (ValueError, LookupError, TypeError) as error:
        pieces.append(markup.text(f"This part could not be shown: {error}", "bad"))
    return "".join(pieces)


def _heading(result: xr.Dataset, title: str) -> Iterator[str]:
    kind = str(result.attrs.get("chp_kind", "result"))
    kind = "independent days" if kind == "scenarios" and "day" in result.dims else kind
    words = [
        _KINDS.get(kind, kind.capitalize()),
        *([f"{result.attrs['rule']} rule"] if "rule" in result.attrs else []),
    ]
    yield markup.text(" · ".join(words), "kind")
    yield markup.text(title, "", "h1")
    if result.attrs.get("description"):
        yield markup.text(result.attrs["description"], "")
    nouns = {"zone": "zone", "generator": "generator", "scenario": "scenario", "day": "day", "time": "step"}
    scope = [f"{n:,} {noun}{'s' * (n != 1)}" for dim, noun in nouns.items() if (n := result.sizes.get(dim))]
    if (local := clock.wall_clock(result)) is not None and local.notnull().any():
        time = pd.DatetimeIndex(local.values.ravel())
        span = (
            f"{time.min():%d %b %Y %H:%M} to {time.max():%d %b %Y %H:%M} {result.attrs.get('timezone', '')}"
        )
        scope.append(span.strip())
    yield markup.text(" · ".join(scope))


def _status(result: xr.Dataset) -> Iterator[str]:
    states = {
        subject: str(result.attrs[name])
        for name, subject in (
            ("status", "this result"),
            ("prices_status", "the prices"),
            ("schedule_status", "the schedule"),
        )
        if name in result.attrs
    }
    if "prices_status" in result.attrs:
        del states["this result"]
    if "status" in result and result["status"].ndim == 1:
        dim = result["status"].dims[0]
        pairs = zip(selection.names(result[dim].values), result["status"].values, strict=True)
        if (result["status"] != "optimal").any():
            states.pop("this result", None)
        states |= {f"{dim} {label}": str(status) for label, status in pairs}
    elif "status" in result and result["status"].ndim == 0:
        states["this result"] = str(result["status"].item())
    short = [
        f"{subject} ({status.replace('_', ' ')})"
        for subject, status in states.items()
        if status != "optimal" and (status != "given" or subject == "this result")
    ]
    if short:
        more = f" and {len(short) - _NAMED} more" * (len(short) > _NAMED)
        yield markup.text(f"Not optimal: {', '.join(short[:_NAMED])}{more}.", "bad")
    elif states:
        yield markup.text("Status: optimal.", "good")


def _warnings(result: xr.Dataset) -> Iterator[str]:
    for text in str(result.attrs.get("warnings", "")).splitlines():
        yield markup.text(f"Warning: {text}", "bad")


def _key_figures(result: xr.Dataset) -> Iterator[str]:
    money, figures = selection.currency(result), {}
    if digest.has(result, "energy_price") and "rule" not in result.dims:
        own, digits = result.sel(zone=selection.own_zones(result)), digest.digits(result)
        loaded = digest.has(own, "demand") and bool((own["demand"] > 0).any())
        for name, value in (
            ("Mean price by load" if loaded else "Mean price", digest.mean_price(own)),
            ("Lowest price", own["energy_price"].min()),
            ("Highest price", own["energy_price"].max()),
        ):
            figures[name] = markup.number(float(value), digits), f"{money}/MWh"
    for name in (*_AMOUNTS, "lower_bound"):
        # An amount that every rule shares is a figure of the whole.
        values = np.ravel(
            result[name].values if name in _AMOUNTS and name in result else result.attrs.get(name, [])
        )
        if len(values) and np.allclose(values, values[0]):
            label = name.replace("_", " ").capitalize()
            figures[label] = markup.number(float(values[0]), 0 if abs(values[0]) >= 1e5 else 2), money
    if digest.has(result, "total_uplift", "rule"):
        least = result.isel(rule=int(np.nanargmin(result["total_uplift"].values.round(6))))
        figures["Rule with the least uplift"] = str(least["rule"].item()), ""
        figures["Its uplift"] = markup.number(float(least["total_uplift"])), money
    if "gap" in result.attrs:
        figures["Relative gap"] = f"{result.attrs['gap']:.1e}" if result.attrs["gap"] else "0", ""
    if "solve_seconds" in result.attrs:
        figures["Solve time"] = f"{result.attrs['solve_seconds']:,.2f}", "seconds"
    yield markup.cards(figures)
