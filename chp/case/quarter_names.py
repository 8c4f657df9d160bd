"""Steps as exchanges name them: hour `H2`, quarter-hour `H2Q1` or `Q5`, and ranges such as `H1-H4`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chp.case.intervals import HOUR, NO_STEP, QUARTER, Spans, in_words

_NAME = re.compile(r"(?:H[ _]?([0-9]{1,4}))?[ _-]?(?:QH?[ _]?([0-9]{1,5}))?", re.IGNORECASE)
_RANGE = re.compile(r"(.+?)\s*(?:[-\u2013]|to)\s*(.+)", re.IGNORECASE)

Name = tuple[int | None, int | None]  # the numbers of the hour and of the quarter


def parse(label: object) -> tuple[Name, Name] | None:
    """Return the first and the last name in a label, or None if it is not of this kind."""
    if not isinstance(label, str) or len(label) > 30:
        return None
    if name := _name(label):
        return name, name
    if (ends := _RANGE.fullmatch(label)) and (first := _name(ends[1])) and (last := _name(ends[2])):
        return first, last
    return None


def _name(text: str) -> Name | None:
    match = _NAME.fullmatch(text)
    if not match or not any(match.groups()) or (all(match.groups()) and not 1 <= int(match[2]) <= 4):
        return None
    hour, quarter = (int(number) if number else None for number in match.groups())
    return hour, quarter


@dataclass(frozen=True)
class Naming:
    """How a case counts its hours and quarters, from 0 or from 1, and how it spells those that it uses."""

    first_hour: int
    first_quarter: int
    has_quarters: bool
    by_hour: bool  # quarters are counted within each hour
    labels: Sequence[object]

    @property
    def step(self) -> int:
        return QUARTER if self.has_quarters else HOUR

    def applies(self, stated: int, weighted: bool) -> tuple[bool, str]:
        """Return whether to read the labels as hours and quarter-hours, and a warning or "".

        `stated` is the length of a step that the user gave, or 0.
        """
        if stated and stated != self.step:
            doubt = f"the labels name quarter-hours, but each was read as a step of {in_words(stated)}"
            return False, f"{doubt}; check step_hours" if self.by_hour else ""
        names = [name for label in self.labels for name in parse(label) or ()]
        if stated or any(hour is not None or (quarter or 0) > 4 for hour, quarter in names):
            return True, ""
        if weighted:  # the quarters of a year
            return False, ""
        return True, "Q1 to Q4 were read as quarter-hours; give step_hours to say how long they are"

    def span(self, label: object) -> tuple[int, int]:
        """Return a label's start and length, or (`NO_STEP`, 0) if it names no time."""
        if not (names := parse(label)):
            return NO_STEP, 0
        start, end = self._start(names[0]), self._start(names[1]) + (HOUR if names[1][1] is None else QUARTER)
        return (start, end - start) if end > start else (NO_STEP, 0)

    def spans(self, labels: Sequence[object]) -> Spans:
        by_label = {label: self.span(label) for label in set(labels)}
        starts, lengths = np.array([by_label[label] for label in labels], np.int64).reshape(-1, 2).T
        return Spans(starts, lengths)

    def _start(self, name: Name) -> int:
        hour, quarter = name
        if hour is None:
            return ((quarter or 0) - self.first_quarter) * QUARTER
        return (hour - self.first_hour) * HOUR + ((quarter or 1) - 1) * QUARTER

    @cached_property
    def _given(self) -> dict[tuple[int, int], str]:
        return {self.span(label): str(label) for label in reversed(self.labels)}

    def name(self, start: int) -> str:
        """Return the label of a step: as it was given, or else in the same style."""
        if given := self._given.get((start, self.step)):
            return given
        hour = f"H{start // HOUR + self.first_hour}"
        if not self.has_quarters:
            return hour
        if self.by_hour:
            return f"{hour}Q{start % HOUR // QUARTER + 1}"
        return f"Q{start // QUARTER + self.first_quarter}"


def naming(first: Iterable[object], others: Iterable[object] = ()) -> Naming | None:
    """Return how a case names its steps, or None if it does not use this style.

    It does if all labels of its `first` table are such names, and any label has a quarter or a range.
    """
    of_first = dict.fromkeys(first)
    if not of_first or not all(map(parse, of_first)):
        return None
    labels = list(of_first | dict.fromkeys(others))
    ranges = list(filter(None, map(parse, labels)))
    names = {name for ends in ranges for name in ends}
    quarters = [name for name in names if name[1] is not None]
    if not quarters and all(start == end for start, end in ranges):
        return None
    first_hour = int(all(hour != 0 for hour, _ in names))
    by_hour = any(hour is not None for hour, _ in quarters)
    return Naming(first_hour, int((None, 0) not in names), bool(quarters), by_hour, labels)
