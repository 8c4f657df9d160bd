"""What a chart tells a web page beyond its picture: the values under the pointer, and its switches.

Charts call these functions as they draw. Outside `recording` they do nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Series(NamedTuple):
    """A value for each step. It is hidden while any of its `switches` is off."""

    name: str
    values: np.ndarray
    switches: tuple[str, ...]


@dataclass
class Readout:
    """`edges` and `steps` lay out the time axis. `rows` and `cells` are a heatmap's.

    `marks` has the attributes that each artist's SVG group is to get.
    """

    edges: np.ndarray = field(default_factory=lambda: np.zeros(0))
    steps: Sequence[str] = ()
    series: list[Series] = field(default_factory=list)
    rows: Sequence[str] = ()
    cells: np.ndarray | None = None
    points: list[tuple[float, float, str]] = field(default_factory=list)
    marks: dict[Any, dict[str, Any]] = field(default_factory=dict)


_RECORDED: ContextVar[Readout | None] = ContextVar("readout", default=None)


@contextmanager
def recording() -> Iterator[Readout]:
    before = _RECORDED.set(recorded := Readout())
    try:
        yield recorded
    finally:
        _RECORDED.reset(before)


def steps(edges: np.ndarray, names: Callable[[], Iterable[Any]]) -> None:
    if recorded := _RECORDED.get():
        recorded.edges, recorded.steps = edges, list(map(str, names()))


def series(name: str, values: np.ndarray, *switches: str) -> None:
    """Record values by step. They follow the switch of their own name, unless others are named."""
    if recorded := _RECORDED.get():
        recorded.series.append(Series(name, np.asarray(values, float), switches or (name,)))


def cells(rows: Sequence[str], table: np.ndarray) -> None:
    if recorded := _RECORDED.get():
        recorded.rows, recorded.cells = rows, table


def points(x: Iterable[float], y: Iterable[float], texts: Iterable[str]) -> None:
    if recorded := _RECORDED.get():
        recorded.points += zip(x, y, texts, strict=True)


def switched(artists: Iterable[Any], *switches: str) -> None:
    """Hide these artists while any of the switches is off."""
    if recorded := _RECORDED.get():
        for artist in artists:
            recorded.marks.setdefault(artist, {}).setdefault("names", []).extend(switches)


def switch(artist: Any, name: str) -> None:
    """Let a click on this entry of a legend switch its series."""
    if recorded := _RECORDED.get():
        recorded.marks.setdefault(artist, {})["key"] = name


def tips(artists: Iterable[Any], texts: Iterable[str]) -> None:
    if recorded := _RECORDED.get():
        for artist, text in zip(artists, texts, strict=True):
            recorded.marks.setdefault(artist, {})["tip"] = text
