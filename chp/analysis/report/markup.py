"""The pieces of a page. Every function here escapes the text that it is given and returns markup."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.analysis.statistics import selection
from chp.errors import optional

# Rows that a table shows without scrolling, and the most that it holds.
_IN_VIEW, _ROWS = 20, 3000
_COUNTS = ("rows", "columns", "nonzeros", "nodes", "iterations", "hours")


@cache
def _templates() -> Any:
    jinja = optional("jinja2", "plot")
    templates = jinja.Environment(
        loader=jinja.PackageLoader("chp.analysis.report"), autoescape=True, trim_blocks=True
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def part(macro: str, *arguments: Any) -> str:
    """Fill in one of the macros of `templates/parts.html`."""
    return str(getattr(_templates().get_template("parts.html").module, macro)(*arguments))


def number(value: Any, digits: int = 2) -> str:
    """Return plain text for any value of a table."""
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    return f"{value:,}" if isinstance(value, Integral) else f"{round(float(value), digits) + 0:,.{digits}f}"


def text(words: object, style: str = "note", tag: str = "p") -> str:
    return part("text", str(words), style, tag)


def first_slice(result: xr.Dataset, name: str, *dims: str) -> tuple[xr.Dataset, str]:
    """Select the first rule, day or scenario that has this variable. Return it and a note that says so."""
    notes = []
    for dim in selection.other_dims(result[name], *dims):
        at = int(result[name].notnull().any(selection.other_dims(result[name], str(dim))).values.argmax())
        notes.append(f"{dim} {selection.names(result[dim].values)[at]}")
        result = result.isel({dim: at})
    return result, text(f"Shown for {', '.join(notes)}.") if notes else ""


def cards(figures: Mapping[str, tuple[str, str]]) -> str:
    """Show key figures, each given by name as a value and its unit."""
    return part("cards", figures) if figures else ""


def _title(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def _column(values: pd.Series, digits: int, name: str) -> list[str]:
    """Return a column's cells. Its name tells whether they are gaps or counts."""
    if values.dtype.kind == "f":
        if name.endswith("gap") or name in ("error", "below_hull"):
            return [f"{value:.1e}" if np.isfinite(value) else number(value) for value in values]
        if name.startswith(_COUNTS) and not (values % 1 > 0).any():
            digits = 0
    return [number(value, digits) for value in values]


def table(frame: pd.DataFrame, digits: int = 2, *, own_titles: bool = False) -> str:
    """Show a frame's columns, without its index. With `own_titles` their names are left as they are."""
    shown = frame.head(_ROWS)
    is_number = [dtype.kind in "iuf" for dtype in shown.dtypes]
    titles = [str(name) if own_titles else _title(str(name)) for name in shown.columns]
    columns = (_column(values, digits, "" if own_titles else str(name)) for name, values in shown.items())
    rows = zip(*columns, strict=True)
    count = f"The first {_ROWS:,} of {len(frame):,}" if len(frame) > _ROWS else f"{len(frame):,}"
    more = text(f"{count} rows; the table scrolls.") if len(frame) > _IN_VIEW else ""
    return part("table", titles, is_number, rows) + more


def page(title: str, header: str, sections: Mapping[str, str], rules: Sequence[str], footer: str) -> str:
    """Return the whole page. `header` and the sections' bodies are markup. Each rule gets a switch."""
    templates = _templates()
    style, script = (templates.loader.get_source(templates, name)[0] for name in ("page.css", "page.js"))
    script = script.replace("\r\n", "\n")  # as the browser does, before it checks the digest
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    contents = {"title": title, "header": header, "sections": sections, "rules": rules, "footer": footer}
    return templates.get_template("page.html").render(
        contents, style=style, script=script, script_digest=digest
    )
