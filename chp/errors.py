"""The errors that chp raises on purpose, and its warnings about input."""

import difflib
import importlib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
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
        self.problems = [Problem(problem) if isinstance(problem, str) else problem for problem in listed]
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
    """Collect the texts of the warnings given inside the block, whatever Python's filters do with them."""
    record: list[str] = []
    before = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(before)


def _levels_to_caller() -> int:
    """Return the `stacklevel` at which a warning points at the user's own line."""
    frame, levels = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("chp", "contextlib"):
        frame, levels = frame.f_back, levels + 1
    return levels


class SolverError(RuntimeError):
    """A solver failed on a problem that should have had an answer."""


class NoResultError(SolverError):
    """Time ran out, or Ctrl-C came, before there was any result to give."""


class Stopped(NoResultError):
    """Time ran out, or Ctrl-C came, in one stage of a solve.

    A caller with an earlier result catches it, and returns that result.
    """

    def __init__(self, status: str, what: str) -> None:
        self.status, self.what = status, what
        super().__init__(status, what)

    def __str__(self) -> str:
        cause = "interrupted" if self.status == "interrupted" else "the time limit was reached"
        return f"{cause} before {self.what} was solved, so there is no result"


# The words that fields are named with, and what people write for them.
_SYNONYMS = {
    "min": "minimum minimal lower lowest least",
    "max": "maximum maximal upper highest",
    "power": "p output generation gen production",
    "power min": "pmin msg sel",
    "power max": "pmax nameplate",
    "up time": "uptime",
    "down time": "downtime",
    "startup": "start",
    "shutdown": "stop",
    "marginal": "variable var",
    "marginal cost": "mc srmc",
    "initial": "init",
    "cost": "costs",
    "efficiency": "eff",
    "quantity": "volume qty amount",
    "zone": "bus node area country",
    "technology": "tech",
    "level": "soc",
    "": "mw mwh eur usd of",
}
_OWN_WORDS = {other: word for word, others in _SYNONYMS.items() for other in others.split()}
# Whole names that mean a field only where no field has their words.
_OTHER_NAMES = {
    "power_max": "capacity installed_capacity max_capacity p_nom rated_power max_load size",
    "power_min": "min_capacity min_load min_stable min_stable_level min_stable_power min_stable_load",
    "marginal_cost": "cost price energy_cost running_cost",
    "min_up_time": "min_up min_run_time min_on_time mut",
    "min_down_time": "min_down min_off_time mdt",
    "ramp_up": "ramp_up_rate ramp_up_limit ramp_up_max",
    "ramp_down": "ramp_down_rate ramp_down_limit ramp_down_max",
    "initial_on": "initial_status initial_state",
    "charge_max": "charge_power charge_power_max",
    "discharge_max": "discharge_power discharge_power_max power_max",
    "capacity": "energy_capacity max_level max_energy max_flow limit rating ntc atc",
    "quantity": "power size",
    "side": "direction buy_sell",
    "from": "source origin from_zone",
    "to": "target destination to_zone",
    "demand": "load consumption",
}


def did_you_mean(word: object, choices: Iterable[object]) -> str:
    """Return a hint to append to a message, or "" if no choice is close in meaning or in spelling."""
    known = {str(choice).casefold(): str(choice) for choice in choices}
    meant = known.get(str(word).casefold()) or synonym(str(word), known.values())
    # A name may have both a typo and its words in another order.
    by_words = {" ".join(_words(choice)): choice for choice in known.values()}
    for typed, spellings, cutoff in (
        (str(word).casefold(), known, 0.85),
        (" ".join(_words(str(word))), by_words, 0.85),
        (str(word).casefold(), known, 0.6),
    ):
        if not meant and (close := difflib.get_close_matches(typed, spellings, 1, cutoff)):
            meant = spellings[close[0]]
    return f" (did you mean '{meant}'?)" if meant else ""


def synonym(name: str, choices: Iterable[str]) -> str:
    """Return the choice with the same words as `name` in any order, or their usual synonyms, if any."""
    words, listed = _words(name), list(choices)
    same = [choice for choice in listed if words and _words(choice) == words]
    same += [column for column, others in _OTHER_NAMES.items() if words in map(_words, others.split())]
    return next((choice for choice in same if choice in listed), "")


@lru_cache(maxsize=2**14)
def _words(name: str) -> tuple[str, ...]:
    spaced = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    joined = re.sub(r"\b(start) (up)\b|\b(shut) (down)\b", r"\1\2\3\4", spaced)
    return tuple(sorted(" ".join(_OWN_WORDS.get(word, word) for word in joined.split()).split()))


def unknown(what: str, word: object, choices: Iterable[object]) -> InputError:
    """Return the error for an option that is not one of its choices."""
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


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return "1 step" or "2 steps"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def first_few(items: Iterable[object], most: int, separator: str = ", ") -> str:
    """Return "a, b and 3 more", which names at most `most` items."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + more
