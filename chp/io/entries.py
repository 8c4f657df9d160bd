"""One object of another tool's JSON file, read key by key."""

from collections.abc import Iterator
from math import nan
from pathlib import Path
from typing import Any, Self

import numpy as np

from chp.errors import Problem, warn
from chp.io.json_text import is_number

# One number, or one for each step.
Series = Any
# Other tools let a unit of 0 MW stay on, whereas in a case that is an outage. This maximum keeps it in
# service, and is a hundredth of what solvers take for 0.
IDLE_MAXIMUM = 1e-9  # MW


class File:
    """The state that all entries of one file share. `remarks` are sentences for the case's note."""

    def __init__(self, path: Path) -> None:
        self.path, self.problems, self.ignored = path, list[Problem](), set[str]()
        self.steps, self.step_hours, self.remarks = 1, 1.0, set[str]()


class Entry:
    """A JSON object with typed getters. A key that is null counts as left out.

    A wrong value raises nothing: it is added to the file's problems, and a stand-in such as NaN is returned.
    """

    def __init__(self, file: File, content: Any, section: str = "", **where: str) -> None:
        self.file, self.where, self.asked = file, where, set[str]()
        self.content: dict[str, Any] = content if isinstance(content, dict) else {}
        self._is_object = isinstance(content, dict)
        if not self._is_object:
            self.refuse(section, "must be an object with keys")

    def refuse(self, key: str, text: str) -> None:
        self.file.problems.append(Problem(text, key, self.where))

    def warn(self, key: str, text: str) -> None:
        warn(Problem(text, key, self.where), self.file.path)

    def warn_once(self, key: str, text: str) -> None:
        """Warn about a key only the first time that it occurs in the file."""
        if key not in self.file.ignored:
            self.file.ignored.add(key)
            self.warn(key, text)

    def get(self, key: str, default: Any = None) -> Any:
        self.asked.add(key)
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
        return np.array([self._as_number(key, value) for value in self.listed(key, default)])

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
        elif not all(is_number(item) and item == item for item in value):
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

    def section_of(self, key: str, dim: str) -> dict[str, Self]:
        """Return the entries under `key` by name. Messages call each a `dim`, such as generator."""
        members = Entry(self.file, self.get(key, {}), key).content
        return {name: type(self)(self.file, content, key, **{dim: name}) for name, content in members.items()}

    def section(self, key: str, dim: str) -> Iterator[tuple[str, Self]]:
        """Yield the entries of `section_of`, checking each for unknown keys once the caller has read it."""
        for name, member in self.section_of(key, dim).items():
            yield name, member
            member.warn_of_unknown_keys()

    def unread(self) -> list[str]:
        return [key for key, value in self.content.items() if key not in self.asked and value is not None]

    def warn_of_unknown_keys(self) -> None:
        """Report the keys that nothing has asked for. Each format overrides this."""
