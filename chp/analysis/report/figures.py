"""A chart on a page: the picture that matplotlib draws, and the values that the page shows on hover."""

import io
import json
import re
import warnings
from collections.abc import Callable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from chp.analysis.plots import readout
from chp.analysis.plots.canvas import PHONE
from chp.analysis.report import markup
from chp.errors import optional

_PLOT_STYLE = {
    "svg.fonttype": "none",
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
}
# A pointer cannot pick among more than about so many, so no more are kept.
_MOST_STEPS, _MOST_ROWS, _MOST_CELLS = 1000, 300, 30_000


class _Picture(NamedTuple):
    """`area` is the plotting area's left, bottom, width and height, as fractions of the whole."""

    svg: str
    area: list[float]


def figure(
    draw: Callable[[Any], object],
    label: str,
    height: float = 3.6,
    *,
    phone_height: float | None = None,
    of_rules: Sequence[str] = (),
) -> str:
    """Draw a chart once for a wide screen and once for a phone. The page shows the one that fits.

    A chart `of_rules` has their names as its caption, and is hidden when they are all switched off.
    """
    wide, values = _drawn(draw, label, (10.5, height), "")
    narrow, _ = _drawn(draw, label, (3.9, phone_height or height), PHONE)
    caption = " = ".join(of_rules)
    return markup.part("figure", label, caption, list(of_rules), {"wide": wide, "narrow": narrow}, values)


def _drawn(
    draw: Callable[[Any], object], label: str, inches: tuple[float, float], screen: str
) -> tuple[_Picture, dict[str, Any]]:
    """Draw a chart as SVG, without pyplot or the user's style, and return it with its hover values.

    Each picture gets ids of its own, since references to those of a hidden one do not work.
    """
    buffer, style = io.StringIO(), _PLOT_STYLE | {"svg.hashsalt": label + screen}
    with optional("matplotlib.style", "plot").context(["default", style]), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = optional("matplotlib.figure", "plot").Figure(figsize=inches, layout="constrained")
        sheet.set_label(screen)
        with readout.recording() as recorded:
            draw(ax := sheet.subplots())
        for number, artist in enumerate(recorded.marks):
            artist.set_gid(f"marked-{number}")
        rows_below = sum((len(legend.get_texts()) + 1) // 2 for legend in sheet.legends)
        sheet.set_figheight(inches[1] + 0.19 * rows_below)
        without_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        sheet.savefig(buffer, format="svg", dpi=150, metadata=without_metadata)
    svg = buffer.getvalue()
    svg = _with_marks(svg[svg.index("<svg") :], list(recorded.marks.values()))
    return _Picture(svg, np.round(ax.get_position().bounds, 5).tolist()), _hover_values(recorded, ax)


def _with_marks(svg: str, marks: list[dict[str, Any]]) -> str:
    """Replace the marked groups' ids by the attributes that the page reads. matplotlib sets only ids."""

    def attributes(match: re.Match[str]) -> str:
        texts = {
            name: value if isinstance(value, str) else json.dumps(value)
            for name, value in marks[int(match[1])].items()
        }
        return "<g " + " ".join(f'data-{name}="{escape(text)}"' for name, text in texts.items())

    return re.sub(r'<g id="marked-(\d+)"', attributes, svg)


def _hover_values(recorded: readout.Readout, ax: Any) -> dict[str, Any]:
    """Return the values that the page shows on hover. Positions are fractions of the plotting area."""
    if recorded.points:
        data_to_area = ax.transData + ax.transAxes.inverted()
        places = data_to_area.transform([point[:2] for point in recorded.points]).round(4)
        is_seen = ((places >= 0) & (places <= 1)).all(axis=1)
        points = [[*places[at].tolist(), recorded.points[at][2]] for at in np.flatnonzero(is_seen)]
        return {"points": points} if points else {}
    if not len(recorded.steps):
        return {}
    values, table, most = dict[str, Any](), recorded.cells, _MOST_STEPS
    if table is None:
        table = np.reshape([series.values for series in recorded.series], (-1, len(recorded.steps)))
    else:
        kept = min(len(table), _MOST_ROWS)
        rows = ((np.arange(kept) + 0.5) * len(table) / kept).astype(int)
        table, most = table[rows], min(most, _MOST_CELLS // kept)
        values["rows"] = [recorded.rows[row] for row in rows]
    steps, ends = _telling_steps(table, most)
    edges = (recorded.edges - recorded.edges[0]) / (recorded.edges[-1] - recorded.edges[0])
    values |= {"steps": [recorded.steps[step] for step in steps], "ends": edges[ends].round(5).tolist()}
    values["series"] = [
        [name, _plain(by_step[steps]), switches] for name, by_step, switches in recorded.series
    ]
    return values | ({"cells": [_plain(row[steps]) for row in table]} if "rows" in values else {})


def _telling_steps(table: np.ndarray, most: int) -> tuple[list[int], list[int]]:
    """Split the steps into at most so many spans. Return each span's most extreme step, and its end."""
    known = np.nan_to_num(table)
    extremity = np.abs(known - np.median(known, axis=1, keepdims=True)).max(axis=0, initial=0)
    spans = np.array_split(np.arange(table.shape[1]), min(most, table.shape[1]))
    return [span[extremity[span].argmax()] for span in spans], [span[-1] + 1 for span in spans]


def _plain(values: np.ndarray) -> list[float | None]:
    """Round to what is shown, with None for a blank."""
    return [
        (round(value, 2) if abs(value) >= 1 else float(f"{round(value, 9):.3g}")) + 0
        if np.isfinite(value)
        else None
        for value in values.tolist()
    ]
