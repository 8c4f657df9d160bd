"""One object of a UnitCommitment.jl file, read key by key."""

from collections.abc import Iterator
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from chp.errors import Problem, did_you_mean, warn
from chp.io.json_text import is_number

# One number, or one for each step.
Series = Any
_OF_LATER_VERSIONS = ("Investment cost ($)", "Shutdown cost ($)", "Non-spinning reserve capacity (MW)")


class File:
    """What all entries share. The format counts money and ramps by the step, and a case by the hour."""

    def __init__(self, path: Path) -> None:
        self.path, self.problems, self.ignored = path, list[Problem](), set[str]()
        self.version, self.steps, self.step_hours = (0, 2), 1, 1.0


class Entry:
    """A key that is null counts as left out. A value that is wrong is noted, and NaN stands in for it."""

    def __init__(self, file: File, content: Any, section: str = "", **where: str) -> None:
        self.file, self.where, self._asked = file, where, set[str]()
        self.content: dict[str, Any] = content if isinstance(content, dict) else {}
        self._is_object = isinstance(content, dict)
        if not self._is_object:
            self.refuse(section, "must be an object with keys")

    def refuse(self, key: str, text: str) -> None:
        self.file.problems.append(Problem(text, key, self.where))

    def warn(self, key: str, text: str) -> None:
        warn(Problem(text, key, self.where), self.file.path)

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        return default if (value := self.content.get(key)) is None else value

    def required(self, key: str, default: Any = None) -> Any:
        if (value := self.get(key, default)) is None and self._is_object:
            self.refuse(key, "is missing")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        value = self.required(key, default)
        return nan if value is None else self._as_number(key, value)

    def series(self, key: str, default: float | None = None) -> Series:
        value = self.required(key, default)
        return nan if value is None else self.as_series(key, value)

    def per_hour(self, key: str, default: float | None = None) -> Series:
        """A series that the file gives for each step."""
        return self.series(key, default) / self.file.step_hours

    def flags(self, key: str, default: bool) -> np.ndarray:
        value = self.series(key, default)
        if not np.isin(value, (0, 1)).all() and not np.isnan(value).any():
            self.refuse(key, "must be true or false")
        return np.asarray(value == 1)

    def listed(self, key: str, default: list | None = None) -> list[Any]:
        value = self.required(key, default)
        if value is not None and not isinstance(value, list):
            self.refuse(key, f"must be a list, not {value!r:.40}")
        return value if isinstance(value, list) else []

    def numbers(self, key: str, default: list[float]) -> np.ndarray:
        return np.array([self._as_number(key, each) for each in self.listed(key, default)])

    def name(self, key: str, default: str | None = None) -> str:
        value = self.required(key, default)
        if value is not None and not isinstance(value, str | int):
            self.refuse(key, f"must be text, not {value!r:.40}")
        return "" if value is None else str(value)

    def as_series(self, key: str, value: Any) -> Series:
        if not isinstance(value, list):
            return self._as_number(key, value)
        if len(value) != self.file.steps:
            self.refuse(key, f"has {len(value)} values for {self.file.steps} steps")
        elif not all(is_number(each) and each == each for each in value):
            self.refuse(key, "must hold a number for each step")
        else:
            return np.array(value, float)
        return nan

    def _as_number(self, key: str, value: Any) -> float:
        if is_number(value) and value == value:
            return float(value)
        quoted = "; write numbers without quotes" if isinstance(value, str) else ""
        self.refuse(key, f"must be a number, not {value!r:.40}{quoted}")
        return nan

    def section(self, key: str, dim: str) -> Iterator[tuple[str, "Entry"]]:
        """The members of a section. Each is checked for unknown keys once it has been read."""
        for name, content in Entry(self.file, self.get(key, {}), key).content.items():
            member = Entry(self.file, content, key, **{dim: name})
            yield name, member
            member.warn_of_unknown_keys()

    def other_keys(self) -> Iterator[tuple[str, str]]:
        """Those that nothing has asked for, each with what is wrong with it."""
        for key, value in self.content.items():
            if key not in self._asked and value is not None:
                hint = did_you_mean(key, sorted(self._asked))
                yield key, f"not a field of UnitCommitment.jl 0.2 to 0.4{hint}"

    def warn_of_unknown_keys(self) -> None:
        """The package ignores them too. Each is named once, where it first stands."""
        for key in _OF_LATER_VERSIONS:
            if np.any(self.series(key, 0.0)):
                self.refuse(key, "belongs to a later version of the format, and would change the answer")
        for key, text in self.other_keys():
            if key not in self.file.ignored:
                self.file.ignored.add(key)
                self.warn(key, f"{text}; it is ignored wherever it stands")
