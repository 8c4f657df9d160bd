"""The errors that chp raises on purpose, and its warnings about input."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Mapping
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


class InputWarning(UserWarning):
    """Input that was ignored, guessed at or looks wrong, in a case that can be priced all the same."""


def warn(problem: str | Problem, source: object = "") -> None:
    """Tell the user of something in the input. `source` names the file, if there is one."""
    warnings.warn(f"{source}: {problem}" if source else str(problem), InputWarning, stacklevel=2)


class SolverError(RuntimeError):
    """A solver failed on a problem that should have had an answer."""


class NoResultError(SolverError):
    """Time ran out, or Ctrl-C came, before a rule had any prices to give."""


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
