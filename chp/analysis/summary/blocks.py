"""The blocks that a summary is made of. Each can be shown as text for a terminal, and as HTML."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.arrays import local_time

WIDTH, _LONGEST_NAME = 100, 32
ALARM = "! "


@dataclass(frozen=True)
class Lines:
    """Sentences, each on a line of its own. Those that begin with `ALARM` stand out."""

    lines: Sequence[str]

    def text(self) -> str:
        return "\n".join(wrapped(line, "    ") for line in self.lines if line)

    def html(self) -> str:
        lines = "<br>".join(self._marked_up(line) for line in self.lines if line)
        return f"<p>{lines}</p>" if lines else ""

    @staticmethod
    def _marked_up(line: str) -> str:
        if line.startswith(ALARM):
            return f'<strong style="color:#c8414b">{escape(line.removeprefix(ALARM))}</strong>'
        return "&nbsp;" * 2 * (len(line) - len(line.lstrip(" "))) + escape(line.lstrip(" "))


@dataclass(frozen=True)
class Explanation:
    """A first sentence, which stays on one line, and then the evidence with its indents."""

    words: str

    def text(self) -> str:
        cause, *evidence = self.words.splitlines()
        return "\n".join(
            [cause, *(wrapped(line, " " * 12 if line.startswith(" ") else "") for line in evidence)]
        )

    def html(self) -> str:
        cause, *evidence = self.words.splitlines()
        return f"<p><strong>{escape(cause)}</strong></p>" + "".join(
            Lines(part.splitlines()).html() for part in "\n".join(evidence).split("\n\n") if part.strip()
        )


@dataclass(frozen=True)
class Table:
    """Numbers get `digits` decimals. Past `most` rows the table is cut short, and says so."""

    title: str
    frame: pd.DataFrame
    digits: int = 2
    most: int | None = None

    def text(self) -> str:
        """A table that is too wide is split into blocks of columns."""
        frame, parts, first = self.frame.iloc[: self.most], [], 0
        for end in range(1, len(frame.columns) + 1):
            if end == len(frame.columns) or not fits(frame.iloc[:, first : end + 1], self.digits):
                parts.append(_as_text(frame.iloc[:, first:end], self.digits))
                first = end
        return "\n".join(filter(None, [wrapped(self.title), *parts, self._rest()]))

    def html(self) -> str:
        frame = self.frame.iloc[: self.most]
        table = frame.to_html(float_format=lambda value: amount(value, self.digits), na_rep="-", border=0)
        title, rest = (f"<p>{escape(words)}</p>" if words else "" for words in (self.title, self._rest()))
        return title + table + rest

    def _rest(self) -> str:
        hidden = 0 if self.most is None else len(self.frame) - self.most
        return f"... and {hidden:,} more; --verbose prints all." if hidden > 0 else ""


Block = Lines | Explanation | Table


def wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def short(name: object) -> str:
    """Shorten a name in its middle, since names often differ only in their ends."""
    text, half = " ".join(str(name).split()), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 2]}...{text[1 - half :]}"


def amount(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0:,.{digits}f}"


def fits(frame: pd.DataFrame, digits: int) -> bool:
    """Whether a table is no wider than a terminal."""
    return max(map(len, _as_text(frame, digits).splitlines())) <= WIDTH


def _as_text(frame: pd.DataFrame, digits: int) -> str:
    frame = frame if isinstance(frame.index, pd.MultiIndex) else frame.rename(index=short).rename_axis(None)
    return frame.rename(columns=short).to_string(float_format=lambda x: amount(x, digits), na_rep="-")


def steps(result: xr.Dataset) -> pd.Index:
    """Return the steps' labels, in local time."""
    time = local_time(result)
    if isinstance(time, pd.DatetimeIndex):
        time = time.strftime("%Y-%m-%d %H:%M" if time.tz_localize(None).is_unique else "%Y-%m-%d %H:%M %z")
    return time.rename(None)


def digits(values: xr.DataArray) -> int:
    """Return the decimals that show four figures of a typical price."""
    sizes = np.abs(values.values[np.nan_to_num(values.values) != 0])
    return int(np.clip(3 - np.floor(np.log10(np.median(sizes))), 2, 8)) if sizes.size else 2
