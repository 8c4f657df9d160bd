"""The settings table: the format version, single values, and notes on what other tables cannot show."""

import json
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np
import xarray as xr

from chp.case.schema import ATTRIBUTES, FIELDS, Field, columns
from chp.case.validate import version_problems
from chp.errors import InputError, Problem, did_you_mean
from chp.io.tables import names
from chp.io.tables.cells import text
from chp.io.tables.grid import Table
from chp.io.tables.time.dates import time_zone

HEADER = ("setting", "value")
ATTRIBUTE, ABOUT = "attribute:", "about:"
# What may be said about a variable, with its type in JSON.
_NOTES = {"name": str, "type": str, "dims": list, "coordinate": bool, "attrs": dict}
TYPES = (
    *("text", "bool", "float32", "float64"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *(f"datetime64[{unit}]" for unit in ("s", "ms", "us", "ns")),
)


@dataclass
class Settings:
    attrs: dict[str, Any] = field(default_factory=dict)
    about: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)  # of the variables given here
    column: int = 1  # of the values

    def declares(self, dim: str) -> bool:
        """Whether the type of a dimension's labels is stated, so that they are read as they stand."""
        return "type" in self.about.get(dim, {})

    def extra(self, name: str, dims: tuple[str, ...], numeric: bool) -> Field:
        """Return the field of an x_ variable. Integers and dates are read as text, to keep every digit."""
        kind = self.about.get(name, {}).get("type", "float64" if numeric else "text")
        if kind == "bool":
            return Field(name, dims, (), "", False, "", bool)
        if kind.startswith("float"):
            return Field(name, dims, (), "", nan, "")
        return Field(name, dims, (), "", "", "", str)

    def typed(self, name: str, values: np.ndarray) -> np.ndarray:
        kind = self.about.get(name, {}).get("type", "text")
        try:
            with np.errstate(over="ignore"):
                return values if kind == "text" or name in FIELDS else values.astype(kind)
        except (ValueError, OverflowError, TypeError) as error:
            what = f"the setting {ABOUT}{name} makes it {kind}, which does not fit: {error}"
            raise InputError(Problem(what, name)) from error


def read(table: Table | None, problems: list[Problem]) -> Settings:
    settings = Settings()
    if table is None:
        return settings
    words = [names.word(header) for header in table.header]
    if len(words) != 2 or "value" not in words:
        problems.append(table.problem("the header must be: setting, value"))
        return settings
    known, seen = {"chp_format", *ATTRIBUTES, *columns("")}, set()
    settings.column = column = words.index("value")
    for row in range(len(table.rows)):
        label, value = text(table.columns[1 - column][row]), text(table.columns[column][row])
        name = label if label.startswith((ATTRIBUTE, ABOUT)) else names.word(label)
        try:
            if name in seen:
                raise ValueError(f"the setting '{name}' appears more than once")
            seen.add(name)
            if name == "chp_format":
                _check_version(value, table.place(row, column))
            elif name.startswith(ATTRIBUTE):
                settings.attrs[name.removeprefix(ATTRIBUTE)] = _json(value)
            elif name.startswith(ABOUT):
                settings.about[name.removeprefix(ABOUT)] = _about(value)
            elif name in ATTRIBUTES:
                if value:
                    settings.attrs[name] = value
            elif name in known or name.startswith("x_"):
                settings.rows[name] = row
            else:
                raise ValueError(f"'{label}' is not a setting{did_you_mean(name, known)}")
            if name.removeprefix(ATTRIBUTE) == "timezone":
                _check_time_zone(settings.attrs)
        except InputError:
            raise
        except ValueError as error:
            problems.append(table.problem(str(error), row, column))
    return settings


def _check_version(value: str, place: str) -> None:
    """Refuse an unknown format version at once: in a newer format, every other complaint could be wrong."""
    whole = value.replace(",", ".").removesuffix(".0").removesuffix(".00")
    version = int(whole) if whole.isdecimal() and len(whole) < 9 else value
    if problems := list(version_problems(xr.Dataset(attrs={"chp_format": version}))):
        raise InputError(f"{problems[0]} ({place})")


def _check_time_zone(attrs: dict[str, Any]) -> None:
    try:
        if (name := attrs.get("timezone", "")) != "":
            time_zone(name)
    except (KeyError, ValueError, OSError, AttributeError):
        raise ValueError(f"{attrs.pop('timezone')!r} is not a time zone such as Europe/Brussels") from None


def _json(value: str) -> Any:
    try:
        return json.loads(value)
    except (ValueError, RecursionError):
        raise ValueError('must be JSON, such as 5 or "text" in quotes') from None


def _about(value: str) -> dict[str, Any]:
    about = _json(value)
    if not isinstance(about, dict) or not all(isinstance(v, _NOTES.get(k, ())) for k, v in about.items()):
        raise ValueError(f"must be a JSON object with some of {', '.join(_NOTES)}")
    if about.get("type", "text") not in TYPES:
        raise ValueError(f"the type must be one of {', '.join(TYPES)}")
    dims = about.get("dims", [])
    if not all(dim in names.DIMENSIONS for dim in dims) or len(set(dims)) < len(dims):
        raise ValueError(f"dims must be different ones of {', '.join(names.DIMENSIONS)}")
    if about.get("name") in (*FIELDS, *names.DIMENSIONS):
        raise ValueError(f"the name {about['name']} is taken")
    return about
