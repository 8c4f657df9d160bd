"""The errors that chp raises on purpose, and its warnings about input."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `where` maps dimensions to labels, so a reader can find the cell."""

    text: str
    variable: str = ""
    where: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        place = ", ".join(
            f"{dim} '{label}'" if isinstance(label, str) else f"{dim} {label}"
            for dim, label in self.where.items()
        )
        subject = " of ".join(part for part in (self.variable, place) if part)
        return f"{subject}: {self.text}" if subject else self.text


class InputError(ValueError):
    """Bad input. `problems` lists every fault found and `source` names the file, if there is one."""

    def __init__(self, problems: str | Problem | Iterable[str | Problem], source: object = "") -> None:
        listed = [problems] if isinstance(problems, str | Problem) else problems
        self.problems = [Problem(each) if isinstance(each, str) else each for each in listed]
        self.source = str(source or "")
        super().__init__(self.problems, self.source)

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return f"{prefix}{self.problems[0]}"
        return f"{prefix}{len(self.problems)} problems" + "".join(f"\n  - {p}" for p in self.problems)


class InfeasibleError(InputError):
    """No schedule balances the market, even with all load shed."""


class InputWarning(UserWarning):
    """Input that was ignored, guessed at or looks wrong, in a case that can be priced all the same."""


_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


def warn(problem: str | Problem, source: object = "") -> None:
    """Tell the user of something in the input. `source` names the file, if there is one."""
    text = f"{source}: {problem}" if source else str(problem)
    for record in _RECORDS.get():
        record.append(text)
    warnings.warn(text, InputWarning, stacklevel=_levels_to_caller())


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """The texts of the warnings given within, whatever Python's filters do with them."""
    record: list[str] = []
    before = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(before)


def _levels_to_caller() -> int:
    """A warning points at the user's own line."""
    frame, levels = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("chp", "contextlib"):
        frame, levels = frame.f_back, levels + 1
    return levels


class SolverError(RuntimeError):
    """A solver failed on a problem that should have had an answer."""


class NoResultError(SolverError):
    """Time ran out, or Ctrl-C came, before there was any result to give."""


class Stopped(NoResultError):
    """The same for one step of a solve. Whoever has an earlier result catches it, and returns that."""

    def __init__(self, status: str, what: str) -> None:
        self.status, self.what = status, what
        super().__init__(status, what)

    def __str__(self) -> str:
        cause = "interrupted" if self.status == "interrupted" else "the time limit was reached"
        return f"{cause} before {self.what} was solved, so there is no result"


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """A hint to append to a message, or nothing if no choice is close."""
    known = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).casefold(), known, n=1)
    return f" (did you mean '{known[close[0]]}'?)" if close else ""


def unknown(what: str, word: object, choices: Iterable[object]) -> InputError:
    """The error for an option that is not one of its choices."""
    listed = [str(choice) for choice in choices]
    shown = ", ".join(listed[:20]) + (", ..." if len(listed) > 20 else "")
    return InputError(f"unknown {what} '{word}'{did_you_mean(word, listed)}; choose from {shown}")


def optional(module: str, extra: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.partition('.')[0]}: install chp with the '{extra}' extra "
            f'(in a clone, pip install ".[{extra}]")'
        ) from error
