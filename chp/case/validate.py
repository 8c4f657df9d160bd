"""Bring a Dataset to the schema's form, and list all that is wrong with it."""

import re
from collections.abc import Iterable, Iterator
from math import inf
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays, limits, reserves
from chp.case.book_checks import book_problems
from chp.case.consistency import inconsistencies
from chp.case.decoding import decoded
from chp.case.doubts import Trace, keep_warnings, raise_doubts
from chp.case.migration import with_own_names_aside
from chp.case.schema import FIELDS, FORMAT_VERSION, IMPLIED_ZONE, LABELS, LARGEST, TABLES, UNLIMITED, Field
from chp.case.steps import plain_label, steps_named
from chp.case.time_labels import TimeAxis, spacing_problems, time_axis
from chp.case.unit_conversion import SchemaUnit, currency_problems, in_schema_unit, without_copied_units
from chp.case.wording import ForeignSource, foreign_source, in_words_of
from chp.errors import InputError, Problem, did_you_mean, recording_warnings

_OTHER_SPELLINGS = {"=": "==", "≤": "<=", "=<": "<=", "≥": ">=", "=>": ">=", "start_up": "startup"}


def validate(
    data: xr.Dataset, source: object = "", known: Iterable[Problem] = (), trace: Trace | None = None
) -> xr.Dataset:
    """Return a new case with defaults filled in, or raise an `InputError` with every problem.

    `known` are problems that a reader has found already: they are listed with the rest. `trace` adds the
    place in the file to a doubt. With a `ForeignSource`, problems and doubts are told in its keys.
    """
    if not isinstance(data, xr.Dataset):
        raise InputError(f"a case is an xarray Dataset, not {type(data).__name__}; see chp.read")
    with recording_warnings() as warnings:
        try:
            case = _in_schema_form(data, source or arrays.source(data), list(known))
        except InputError as error:
            if isinstance(source, ForeignSource):
                raise InputError(in_words_of(source, error.problems), source) from None
            raise
    foreign = source if isinstance(source, ForeignSource) else foreign_source(data)
    if foreign is not None:
        case.encoding["foreign_source"] = foreign
    raise_doubts(case, data, trace)
    keep_warnings(case, warnings)
    return case


def _in_schema_form(data: xr.Dataset, source: object, problems: list[Problem]) -> xr.Dataset:
    limits.check_case_sizes(data.sizes, source)
    data = decoded(with_own_names_aside(data, source), source)
    if fatal := list(_frame_problems(data)):
        raise InputError(problems + fatal, source)

    data = without_copied_units(data, source)
    time = time_axis(data, source)
    attrs = _attributes(data, time, problems)
    in_fields = list(currency_problems(data))
    case = xr.Dataset(_variables(data, time, in_fields, source), _coordinates(data, time), attrs)
    case = reserves.with_directions(case.set_coords([name for name in LABELS if name in case]))
    in_fields += _content_problems(case, time, unusable={problem.variable for problem in in_fields})
    # A cell that the reader could not parse is blank here; once is enough.
    told = {member_of(problem) for problem in problems}
    problems += [problem for problem in in_fields if not problem.variable or member_of(problem) not in told]
    if problems:
        raise InputError(problems, source)
    if source:
        case.encoding["source"] = str(source)
    return case


def _attributes(data: xr.Dataset, time: TimeAxis, problems: list[Problem]) -> dict:
    attrs = {**data.attrs, "chp_kind": "case", "chp_format": arrays.format_version(data)}
    if time.timezone:
        attrs["timezone"] = time.timezone
    problems += _timezone_problems(attrs)
    return attrs


def _coordinates(data: xr.Dataset, time: TimeAxis) -> dict:
    coords = {name: data.variables[name] for name in data.coords if name not in FIELDS}
    return coords | {"time": xr.Variable("time", time.labels)}


def _variables(data: xr.Dataset, time: TimeAxis, problems: list[Problem], source: object) -> dict:
    """Return every field whose dimensions the case has, and the user's own variables."""
    variables, sizes = {}, data.sizes
    for field in FIELDS.values():
        if field.is_addition and field.name not in data.variables:
            continue
        if field.refers == "time" and field.table in sizes:
            variables[field.name] = as_steps(data, field, time, problems)
        elif all(dim in sizes for dim in field.dims):
            variables[field.name] = _variable(data, field, time, problems, source)
        elif field.name in data.variables:
            problems.append(_wrong_dims(field, data.variables[field.name]))
    for name in data.data_vars:
        if str(name).startswith("x_"):
            variables[str(name)] = data.variables[name]
        elif name not in FIELDS:
            hint = did_you_mean(name, FIELDS)
            problems.append(Problem(f"not a field{hint}; names of your own begin with x_", str(name)))
    return variables


def _content_problems(case: xr.Dataset, time: TimeAxis, unusable: set[str]) -> list[Problem]:
    """Return what is wrong with the values, field by field and then across fields."""
    problems: list[Problem] = []
    for field in FIELDS.values():
        if field.name in case.variables and field.name not in unusable:
            problems += _value_problems(case, field)
    with np.errstate(invalid="ignore", over="ignore"):
        return [*problems, *spacing_problems(time, case), *inconsistencies(case), *book_problems(case)]


def member_of(problem: Problem) -> tuple[str, str]:
    """Return the field and the member that a problem is about."""
    return problem.variable, str(next(iter(problem.where.values()), ""))


def _frame_problems(data: xr.Dataset) -> Iterator[Problem]:
    """Yield the faults in the version, dimensions and labels, without which no field can be checked."""
    kind = data.attrs.get("chp_kind", "case")
    if str(kind) != "case":
        yield Problem(f"this holds a result ({kind}), not a case")
        return
    yield from version_problems(data)
    for dim in ("zone", "time"):
        if not data.sizes.get(dim):
            yield Problem(f"a case needs demand (MW) over a '{dim}' dimension with at least one label")
    for dim in (*TABLES, "time"):
        if dim in data.indexes and data.indexes[dim].ndim == 1:
            index = data.indexes[dim]
            if index.dtype.kind in "iu" and index.is_unique:
                continue
            text = index.astype(str)
            for label in text[text.duplicated()].unique():
                yield Problem("the label appears more than once", where={dim: label})
            if isinstance(index, pd.MultiIndex) or index.isna().any() or (text == "").any():
                yield Problem(f"every {dim} needs one label that is not blank")
        elif dim in data.variables and dim not in data.sizes:
            yield Problem(f"'{dim}' must be a dimension; select with a list to keep it")
        elif dim != "time" and dim in data.sizes:
            yield Problem(f"dimension '{dim}' has no labels")


def version_problems(data: xr.Dataset) -> Iterator[Problem]:
    """Yield a problem if this release does not know the format of a case or a result."""
    version = data.attrs.get("chp_format", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version < 1:
        yield Problem(f"chp_format is {version!r}, not a format version")
    elif version > FORMAT_VERSION:
        yield Problem(f"format version {version} is newer than this chp reads ({FORMAT_VERSION}); upgrade")


def _timezone_problems(attrs: dict) -> list[Problem]:
    name = attrs.get("timezone", "")
    if isinstance(name, str):
        try:
            if name.startswith(("UTC+", "UTC-")):
                pd.Timestamp(0, tz=name)
            elif name:
                ZoneInfo(name)
            return []
        except (KeyError, ValueError, OSError):
            pass
    return [Problem(f"{attrs.pop('timezone')!r} is not a time zone such as Europe/Brussels", "timezone")]


def _wrong_dims(field: Field, variable: xr.Variable) -> Problem:
    wanted = ", ".join(f"[{dim}]" if dim in field.optional else dim for dim in field.dims)
    text = f"has dimensions ({', '.join(map(str, variable.dims))}), not ({wanted})"
    if "scenario" in variable.dims:
        text += "; choose one scenario with .sel(scenario=...), or price them all with chp.price_scenarios"
    return Problem(text, field.name)


def _variable(
    data: xr.Dataset, field: Field, time: TimeAxis, problems: list[Problem], source: object
) -> xr.Variable:
    """Return the field in the schema's unit, type and order. If it is unusable, a blank stands in for it."""
    needed = [dim for dim in field.dims if dim not in field.optional]
    attrs = {"units": SchemaUnit(field.unit)} if field.unit else {}
    given = data.variables.get(field.name)
    if given is None:
        if _default(data, field, time) is None and data.sizes[field.table]:
            problems.append(Problem(f"is missing{f' ({field.unit})' if field.unit else ''}", field.name))
    elif not set(given.dims) <= set(field.dims):
        problems.append(_wrong_dims(field, given))
    else:
        given = in_schema_unit(field, given, problems, source)
        dims = tuple(dim for dim in field.dims if dim in needed or dim in given.dims)
        if given.dims != dims:
            given = given.set_dims({dim: data.sizes[dim] for dim in dims}).transpose(*dims)
        try:
            values = _text(given.values, field, data) if field.kind is str else _cast(given.values, field)
            return xr.Variable(dims, values, {**given.attrs, **attrs})
        except (TypeError, ValueError, OverflowError):
            wanted = {bool: "true or false", str: "text"}.get(field.kind, f"numbers ({field.unit})")
            problems.append(Problem(f"must hold {wanted}", field.name))
    default = _default(data, field, time)
    if default is None:
        default = "" if field.kind is str else np.nan
    shape = [data.sizes[dim] for dim in needed]
    return xr.Variable(needed, np.full(shape, default, object if field.kind is str else field.kind), attrs)


def as_steps(data: xr.Dataset, field: Field, time: TimeAxis, problems: list[Problem]) -> xr.Variable:
    """Return a field that names steps in the labels of `time`. The first stands in for an unknown one."""
    given, steps = data.variables.get(field.name), np.zeros(data.sizes[field.table], int)
    if given is None and len(time.labels) > 1 and len(steps):
        problems.append(Problem("is missing", field.name))
    elif given is not None and given.dims != field.dims:
        problems.append(_wrong_dims(field, given))
    elif given is not None:
        timezone = time.timezone or str(data.attrs.get("timezone", ""))
        raw = given.values if isinstance(given.dtype, np.dtype) else np.asarray(given.data, object)
        steps, span = steps_named(raw, time, timezone), f"{time.labels[0]} to {time.labels[-1]}"
        span += " UTC; a local time that comes twice needs its offset" if timezone else ""
        problems += arrays.locate(
            data, field.name, steps < 0, lambda at: f"unknown step '{raw[at]}'; time runs from {span}"
        )
    return xr.Variable(field.dims, time.labels.to_numpy()[steps.clip(0)])


def _default(data: xr.Dataset, field: Field, time: TimeAxis) -> Any:
    if field.name in IMPLIED_ZONE and data.sizes["zone"] == 1:
        return str(data.indexes["zone"][0])
    if field.name == "step_hours" and time.step_hours is not None:
        return time.step_hours
    return field.default


def _text(raw: np.ndarray, field: Field, data: xr.Dataset) -> np.ndarray:
    """Convert a field's values to text, with labels and keywords in their standard spelling."""
    which, items = pd.factorize(raw.ravel())
    spelling = {label: str(label) for label in data.indexes.get(field.refers, ())}
    texts = [spelling.get(item) or plain_label(item) for item in items.tolist()]
    if field.name in ("tranche_side", "order_kind"):
        texts = [text.strip().casefold() for text in texts]
    texts = [*texts, ""]
    if field.choices:
        words = (re.sub(r"[\s-]+", "_", text.strip().casefold()) for text in texts)
        texts = [_OTHER_SPELLINGS.get(word, word) or field.default or "" for word in words]
    return np.array(texts, object)[which].reshape(raw.shape)


def _cast(raw: np.ndarray, field: Field) -> np.ndarray:
    if raw.dtype.kind not in "biufO":
        raise TypeError
    numbers = np.array(raw, dtype=float, order="C")
    if field.kind is bool:
        if not (np.isin(numbers, (0, 1)) | (np.isnan(numbers) & field.allows_blank)).all():
            raise ValueError
        return numbers if field.allows_blank else numbers.astype(bool)
    if field.default == inf:
        numbers[np.isnan(numbers)] = inf
    return numbers


def _value_problems(case: xr.Dataset, field: Field) -> Iterator[Problem]:
    given = arrays.compact(case, field.name)
    if field.refers == "zone":
        zones = arrays.labels(case, "zone")
        yield from arrays.locate(
            case,
            field.name,
            arrays.positions(case, field.name) < 0,
            lambda at: f"unknown zone '{given[at]}'{did_you_mean(given[at], zones)}",
        )
    if choices := field.choices:

        def wrong_word(at: tuple[int, ...]) -> str:
            fault = f"'{given[at]}' is not" if given[at] else "is missing; give"
            return f"{fault} one of {', '.join(choices)}{did_you_mean(given[at], choices)}"

        yield from arrays.locate(case, field.name, ~np.isin(given, choices), wrong_word)
    if field.kind is not float:
        return
    faults = {
        "must be a number, not blank or NaN": np.isnan(given) & (not field.allows_blank),
        f"must be finite and at most {LARGEST:g} in size": (np.abs(given) > LARGEST)
        & ~((given == inf) & (field.name in UNLIMITED)),
        f"must be at least {field.low:g}": given < field.low,
        f"must be at most {field.high:g}": given > field.high,
        "must be above 0": (given <= 0) & field.positive,
    }
    for text, bad in faults.items():

        def describe(at: tuple[int, ...], text: str = text) -> str:
            return f"{text} ({field.unit})" + ("" if np.isnan(given[at]) else f"; it is {given[at]:g}")

        yield from arrays.locate(case, field.name, bad, describe)
