"""Tell the problems of a case in the keys of the format that it was read from.

A reader of another tool's format gives `validate` a `ForeignSource` in place of a path. The case keeps it,
so that a doubt has the same words each time that it is found, and is told only once.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import xarray as xr

from chp.errors import InputError, Problem

# What the format has for a field of the case, or for a phrase of a message.
Keys = Mapping[str, str]


class MemberKeys(NamedTuple):
    """Keys that hold only for some members, as when two of a format's tables become one of the case."""

    dim: str
    members: frozenset[str]
    keys: Keys


@dataclass(frozen=True)
class ForeignSource:
    """A file in another tool's format, with that format's `keys` for the case's fields.

    It prints as its `path`, which is empty for input in memory.

    `dims` renames the dimensions that place a problem, and leaves out those that it gives a blank name.
    """

    path: object
    keys: Keys
    member_keys: Sequence[MemberKeys] = ()
    dims: Mapping[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return str(self.path)

    def __bool__(self) -> bool:
        return bool(self.path)

    def reworded(self, problem: Problem) -> Problem:
        keys = dict(self.keys)
        for dim, members, own_keys in self.member_keys:
            if problem.where.get(dim) in members:
                keys |= own_keys
        where = {name: label for dim, label in problem.where.items() if (name := self.dims.get(dim, dim))}
        return Problem(_with_keys(problem.text, keys), keys.get(problem.variable, problem.variable), where)


def _with_keys(text: str, keys: Keys) -> str:
    # In a sentence, "demand" is a plain word.
    phrases = sorted(keys.keys() - {"demand"}, key=len, reverse=True)
    # What stands in quotes is the user's own label.
    pattern = rf"(?<!\w)'[^']*'|\b(?:{'|'.join(map(re.escape, phrases))})\b"
    text = re.sub(pattern, lambda match: keys.get(match[0], match[0]), text)
    return re.sub(r"( \(\w+\))\1", r"\1", text)  # a key may have the unit in it already


def foreign_source(case: xr.Dataset) -> ForeignSource | None:
    """Return the source of a case that was read from another tool's format."""
    return case.encoding.get("foreign_source")


def refusal(case: xr.Dataset, problems: Iterable[Problem], kind: type[InputError] = InputError) -> InputError:
    """Return the error for problems that show only when a valid case is solved, in the words of its file."""
    return kind(in_words_of(foreign_source(case), problems), case.encoding.get("source", ""))


def in_words_of(source: object, problems: Iterable[Problem]) -> list[Problem]:
    """Reword the problems if the source is foreign. Those that then read the same are kept once."""
    if not isinstance(source, ForeignSource):
        return list(problems)
    return list({str(problem): problem for problem in map(source.reworded, problems)}.values())
