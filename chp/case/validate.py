"""Bring a Dataset to the schema's form, and list all that is wrong with it."""

from collections.abc import Iterable, Iterator
from math import inf, prod
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from chp.case import arrays, limits
from chp.case.consistency import inconsistencies
from chp.case.schema import FIELDS, FORMAT_VERSION, IMPLIED_ZONE, LARGEST, TABLES, UNLIMITED, Field
from chp.errors import InputError, Problem, did_you_mean


def validate(data: xr.Dataset, source: object = "", known: Iterable[Problem] = ()) -> xr.Dataset:
    """A new case with defaults filled in, or an `InputError` with every problem.

    `known` are problems that a reader has found already: they are listed with the rest.
    """
    if not isinstance(data, xr.Dataset):
        raise InputError(f"a case is an xarray Dataset, not {type(data).__name__}; see chp.read")
    source = source or arrays.source(data)
    problems = list(known)
    fatal = list(_frame_problems(data))
    if fatal:
        raise InputError(problems + fatal, source)
    cells = max(prod(data.sizes.get(dim, 1) for dim in field.dims) for field in FIELDS.values())
    limits.check_sizes(data.sizes, cells, source)

    attrs = {**data.attrs, "chp_kind": "case", "chp_format": FORMAT_VERSION}
    coords = {name: coord.variable for name, coord in data.coords.items() if name not in FIELDS}
    time = data.get_index("time")
    if isinstance(time, pd.DatetimeIndex) and time.tz is not None:
        attrs["timezone"] = str(time.tz)
        time = time.tz_convert(None)
    problems += _timezone_problems(attrs)
    if "time" in coords:
        coords["time"] = xr.Variable("time", time)
    else:
        coords["time"] = xr.Variable("time", np.arange(1, len(time) + 1))

    found: list[Problem] = []
    variables = {}
    for field in FIELDS.values():
        if all(dim in data.sizes for dim in field.dims):
            variables[field.name] = _variable(data, field, time, found)
        elif field.name in data.variables:
            found.append(_wrong_dims(field, data.variables[field.name]))
    for name, variable in data.data_vars.items():
        if str(name).startswith("x_"):
            variables[str(name)] = variable.variable
        elif name not in FIELDS:
            hint = did_you_mean(name, FIELDS)
            found.append(Problem(f"not a field{hint}; names of your own begin with x_", str(name)))

    case = xr.Dataset(variables, coords, attrs)
    for field in FIELDS.values():
        if field.name in variables and not any(p.variable == field.name for p in found):
            found += _value_problems(case, field)
    with np.errstate(invalid="ignore", over="ignore"):
        found += inconsistencies(case)
    # A cell that the reader could not parse is blank here; once is enough.
    told = {_member(problem) for problem in problems}
    problems += [problem for problem in found if not problem.variable or _member(problem) not in told]
    if problems:
        raise InputError(problems, source)
    if source:
        case.encoding["source"] = str(source)
    return case


def _member(problem: Problem) -> tuple[str, str]:
    return problem.variable, str(next(iter(problem.where.values()), ""))


def _frame_problems(data: xr.Dataset) -> Iterator[Problem]:
    """Faults in the version, dimensions and labels, without which no field can be judged."""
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
    """Whether this release knows the format that a case or result is in."""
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
    return Problem(f"has dimensions ({', '.join(map(str, variable.dims))}), not ({wanted})", field.name)


def _variable(data: xr.Dataset, field: Field, time: pd.Index, problems: list[Problem]) -> xr.Variable:
    """The field in the schema's type and order. If it is unusable, a blank stands in for it."""
    needed = [dim for dim in field.dims if dim not in field.optional]
    attrs = {"units": field.unit} if field.unit else {}
    default = field.default
    if field.name in IMPLIED_ZONE and data.sizes["zone"] == 1:
        default = str(data.indexes["zone"][0])
    if field.name == "step_hours" and isinstance(time, pd.DatetimeIndex) and len(time) > 1:
        default = abs(time[1] - time[0]) / pd.Timedelta(hours=1)

    given = data.variables.get(field.name)
    if given is None:
        if default is None and data.sizes[field.table]:
            problems.append(Problem(f"is missing{f' ({field.unit})' if field.unit else ''}", field.name))
    elif not set(given.dims) <= set(field.dims):
        problems.append(_wrong_dims(field, given))
    else:
        dims = [dim for dim in field.dims if dim in needed or dim in given.dims]
        spread = given.set_dims({dim: data.sizes[dim] for dim in dims}).transpose(*dims)
        try:
            return xr.Variable(dims, _cast(spread.values, field), {**given.attrs, **attrs})
        except (TypeError, ValueError, OverflowError):
            wanted = {bool: "true or false", str: "text"}.get(field.kind, f"numbers ({field.unit})")
            problems.append(Problem(f"must hold {wanted}", field.name))
    if default is None:
        default = "" if field.kind is str else np.nan
    shape = [data.sizes[dim] for dim in needed]
    return xr.Variable(needed, np.full(shape, default, object if field.kind is str else field.kind), attrs)


def _cast(raw: np.ndarray, field: Field) -> np.ndarray:
    if field.kind is str:
        text = [item.decode() if isinstance(item, bytes) else item for item in raw.ravel()]
        return np.array(["" if pd.isna(item) else str(item) for item in text], object).reshape(raw.shape)
    if raw.dtype.kind not in "biufO":
        raise TypeError
    numbers = np.array(raw, dtype=float, order="C")
    if field.kind is bool:
        if not np.isin(numbers, (0, 1)).all():
            raise ValueError
        return numbers.astype(bool)
    if field.default == inf:
        numbers[np.isnan(numbers)] = inf
    return numbers


def _value_problems(case: xr.Dataset, field: Field) -> Iterator[Problem]:
    given = arrays.compact(case, field.name)
    if field.refers:
        zones = arrays.labels(case, "zone")
        yield from arrays.locate(
            case,
            field.name,
            arrays.zone_positions(case, field.name) < 0,
            lambda at: f"unknown zone '{given[at]}'{did_you_mean(given[at], zones)}",
        )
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
