"""The pieces of a page. Every function here escapes the text that it is given and returns markup."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.plots.canvas import PHONE
from chp.analysis.statistics import selection
from chp.errors import optional

# Rows that a table shows without scrolling, and the most that it holds.
_IN_VIEW, _ROWS = 20, 3000
_COUNTS = ("rows", "columns", "nonzeros", "nodes", "iterations", "hours")
_STYLE = """
body{margin:0;background:#f4f6f9;color:#1f2933;font:15px/1.5 system-ui,"Segoe UI",Helvetica,Arial,sans-serif}
main{max-width:1040px;margin:auto;padding:32px 20px;overflow-wrap:anywhere}
h1{margin:0;font-size:30px;line-height:1.25}h2{margin:0 0 8px;font-size:19px}
p{margin:8px 0}.note,footer,dt{color:#5b6775;font-size:13px}
.kind{margin:0;color:#1f5fa8;font-weight:600}
nav{display:flex;flex-wrap:wrap;gap:2px 18px;margin:14px 0;font-size:14px}
a{color:#1f5fa8;text-decoration:none}
section,dl div{background:#fff;border:1px solid #e0e5eb;border-radius:8px}
section{margin:16px 0;padding:20px 24px}
dl{display:grid;grid-template-columns:repeat(auto-fit,minmax(150px,1fr));gap:10px;margin:16px 0}
dl div{padding:10px 14px}dd{margin:0;font-size:19px;font-weight:600}
small{display:block;color:#5b6775;font-size:12px;font-weight:400}
.good,.bad{padding:8px 14px;border-left:4px solid;border-radius:4px;margin:12px 0}
.good{background:#e5f4ee;color:#17664c}.bad{background:#fdeceb;color:#a02630;font-weight:600}
figure{margin:12px 0}svg{width:100%;height:auto;display:block}
.table{max-height:620px;overflow:auto;margin:12px 0;
background:linear-gradient(#fff,#fff) right/24px 100% local no-repeat,
linear-gradient(to left,#1f293355,#fff0) right/14px 100% no-repeat}
table{border-collapse:collapse;width:100%;font-size:13.5px;font-variant-numeric:tabular-nums}
th,td{padding:4px 10px;text-align:left;border-bottom:1px solid #e9edf1;overflow-wrap:break-word}
th{position:sticky;top:0;background:#eef2f6;vertical-align:bottom}.n{text-align:right}td.n{white-space:nowrap}
td:first-child{min-width:7em}td:nth-child(n+6):not(.n){min-width:15em}
pre{white-space:pre-wrap;font-size:13px}
.lead{font-size:17px}.narrow{display:none}
@media (max-width:760px){.wide{display:none}.narrow{display:block;max-width:460px;margin:auto}
main{padding:14px 8px}section{padding:12px 8px}h1{font-size:22px}.lead{font-size:15px}
dl{grid-template-columns:repeat(3,1fr);grid-auto-flow:dense;gap:6px;margin:10px 0}
dl div{padding:6px 8px}dd{font-size:15px}
dt{font-size:12px}.long{grid-column:span 3}.good,.bad{margin:8px 0;padding:6px 10px}}
@media print{body{background:#fff}nav{display:none}.table{max-height:none}figure,tr{break-inside:avoid}}
"""
# The browser itself then refuses scripts and anything from outside the file.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_PLOT_STYLE = {
    "svg.fonttype": "none",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
}


def number(value: Any, digits: int = 2) -> str:
    """Plain text for any value of a table."""
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    return f"{value:,}" if isinstance(value, Integral) else f"{round(float(value), digits) + 0:,.{digits}f}"


def text(words: object, style: str = "note", tag: str = "p") -> str:
    return f'<{tag} class="{style}">{escape(str(words))}</{tag}>'


def first_slice(result: xr.Dataset, name: str, *dims: str) -> tuple[xr.Dataset, str]:
    """The first rule, day or scenario that has this variable, and a note that says so."""
    notes = []
    for dim in selection.other_dims(result[name], *dims):
        at = int(result[name].notnull().any(selection.other_dims(result[name], str(dim))).values.argmax())
        notes.append(f"{dim} {selection.names(result[dim].values)[at]}")
        result = result.isel({dim: at})
    return result, text(f"Shown for {', '.join(notes)}.") if notes else ""


def cards(figures: Mapping[str, tuple[str, str]]) -> str:
    """Key figures: a value and its unit, by name."""
    items = (
        f"<div{' class=long' if len(value) > 10 else ''}><dt>{escape(name)}</dt>"
        f"<dd>{escape(value)} <small>{escape(unit)}</small></dd></div>"
        for name, (value, unit) in figures.items()
    )
    return f"<dl>{''.join(items)}</dl>" if figures else ""


def _title(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _column(values: pd.Series, digits: int) -> list[str]:
    name = str(values.name)
    if values.dtype.kind == "f":
        if name.endswith("gap") or name == "error":
            return [f"{each:.1e}" if np.isfinite(each) else number(each) for each in values]
        if name.startswith(_COUNTS) and not (values % 1 > 0).any():
            digits = 0
    return [number(each, digits) for each in values]


def table(frame: pd.DataFrame, digits: int = 2, *, own_titles: bool = False) -> str:
    """The columns of a frame; its index is not shown. With `own_titles` they are a user's names, and stay."""
    shown = frame.head(_ROWS)
    align = [' class="n"' if dtype.kind in "iuf" else "" for dtype in shown.dtypes]
    titles = [str(name) if own_titles else _title(str(name)) for name in shown.columns]

    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(align, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{how}>{escape(cell)}</{tag}>" for how, cell in pairs) + "</tr>"

    head = row("th", titles)
    columns = [_column(values, digits) for _, values in shown.items()]
    body = "\n".join(row("td", cells) for cells in zip(*columns, strict=True))
    count = f"The first {_ROWS:,} of {len(frame):,}" if len(frame) > _ROWS else f"{len(frame):,}"
    more = text(f"{count} rows; the table scrolls.") if len(frame) > _IN_VIEW else ""
    return f'<div class="table"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{more}'


def figure(draw: Callable[[Any], object], label: str, height: float = 3.6) -> str:
    """A plot, drawn once for a wide screen and once for a phone. The page shows the one that fits."""
    wide, narrow = _svg(draw, label, (10.5, height), ""), _svg(draw, label, (3.9, height), PHONE)
    both = f'<div class="wide">{wide}</div><div class="narrow">{narrow}</div>'
    return f'<figure role="img" aria-label="{escape(label)}">{both}</figure>'


def _svg(draw: Callable[[Any], object], label: str, inches: tuple[float, float], screen: str) -> str:
    """It bypasses pyplot and the user's style. Its ids are its own, since a hidden plot's do not work."""
    buffer, style = io.StringIO(), _PLOT_STYLE | {"svg.hashsalt": label + screen}
    with optional("matplotlib.style", "plot").context(["default", style]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = optional("matplotlib.figure", "plot").Figure(figsize=inches, layout="constrained")
        sheet.set_label(screen)
        draw(sheet.subplots())
        rows_below = sum((len(legend.get_texts()) + 1) // 2 for legend in sheet.legends)
        sheet.set_figheight(inches[1] + 0.19 * rows_below)
        sheet.savefig(
            buffer, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = buffer.getvalue()
    return svg[svg.index("<svg") :]


def page(title: str, header: str, sections: Mapping[str, str], footer: str) -> str:
    links = "".join(f'<a href="#part{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    parts = [
        f'<section id="part{i}"><h2>{escape(name)}</h2>{body}</section>'
        for i, (name, body) in enumerate(sections.items())
    ]
    # The first section belongs on the first screen, so the links come after it.
    parts.insert(1, (f"<nav>{links}</nav>" if len(parts) > 2 else ""))
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n<body><main><header>{header}</header>"
        f"\n{body}\n<footer>{escape(footer)}</footer></main></body></html>\n"
    )
