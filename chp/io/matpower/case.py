"""Put the tables of a MATPOWER file together as a case. Generators and branches go by their row numbers."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chp.case.build import assemble
from chp.case.graph import islands
from chp.case.schema import LARGEST
from chp.case.wording import ForeignSource
from chp.errors import InputError, Problem, warn
from chp.io import curves
from chp.io.matpower.costs import cost_fields
from chp.io.matpower.script import assignments
from chp.io.ranges import within_range
from chp.io.text import TextOptions, read_text

Rows = dict[Any, dict[str, Any]]

# The place of each column that is used. A table may end before the angles.
_COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4},
    "gen": {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9},
    "branch": {"F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9, "BR_STATUS": 10},
}
_ANGLES = {"ANGMIN": 11, "ANGMAX": 12}
_REFERENCE, _ISOLATED = 3, 4  # of BUS_TYPE
_SECOND_FORMAT_WIDTH, _UNLIMITED_RATING = 21, 1e10
_OF_USERS_MODEL = ("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu")
_DESCRIPTIVE = ("version", "areas", "bus_name", "gen_name", "gentype", "genfuel", "name")
_KEYS = {
    "demand": "PD + GS",
    "generator_zone": "GEN_BUS",
    "power_max": "PMAX",
    "power_min": "PMIN",
    **dict.fromkeys(("marginal_cost", "no_load_cost", "curve_power", "curve_cost"), "gencost"),
    "line_from": "F_BUS",
    "line_to": "T_BUS",
    "line_reactance": "BR_X",
    "line_capacity": "RATE_A",
    "line_phase_shift": "SHIFT",
    "unknown zone": "unknown bus",
    "same zone": "same bus",
}
# MATPOWER sheds no load, so the price cap is this multiple of the highest marginal cost, with this minimum.
_OUT_OF_THE_WAY, _LEAST_CAP = 1000, 1e5


def read(path: Path, options: TextOptions) -> xr.Dataset:
    text = read_text(path, options.encoding)
    source = ForeignSource(
        path, _KEYS, dims={"zone": "bus", "generator": "gen row", "line": "branch row", "time": ""}
    )
    try:
        with np.errstate(all="ignore"):
            parts = _parts(assignments(text), path)
    except InputError as error:
        raise InputError(error.problems, path) from None
    return assemble(None, None, [1], parts | {"name": path.name.partition(".")[0], "currency": "USD"}, source)


def _parts(fields: dict[str, Any], path: Path) -> dict[str, Any]:
    _check_fields(fields, path)
    bus, gen, branch = (_table(fields, name) for name in _COLUMNS)
    if (repeated := bus.BUS_I.duplicated()).any():
        raise InputError(
            Problem(
                f"{bus.BUS_I[repeated].iloc[0]} is in an earlier row too",
                "BUS_I",
                {"bus row": repeated.idxmax()},
            )
        )
    isolated, bus = bus.BUS_I[bus.BUS_TYPE == _ISOLATED], bus[bus.BUS_TYPE != _ISOLATED]
    generators = _generators(
        fields, gen[(gen.GEN_STATUS > 0) & ~gen.GEN_BUS.isin(isolated)], len(gen), bus.PD.abs().sum()
    )
    is_connected = ~branch.F_BUS.isin(isolated) & ~branch.T_BUS.isin(isolated)
    _check_references(bus, branch := branch[(branch.BR_STATUS != 0) & is_connected])
    parts = _lines(branch, fields["baseMVA"])

    squares = [(row.pop("square"), row) for row in generators.values() if "square" in row]
    if squares:
        parts["note"] = curves.quadratic_note(
            len(squares), max(len(row["curve_power"]) for _, row in squares)
        )
    cap = min(max(_LEAST_CAP, _OUT_OF_THE_WAY * max(map(_dearest, generators.values()), default=0)), LARGEST)
    zones = {number: {"demand": load} for number, load in zip(bus.BUS_I, bus.PD + bus.GS, strict=True)}
    return parts | {"zones": zones, "generators": generators, "price_cap": cap, "price_floor": -cap}


def _check_fields(fields: dict[str, Any], path: Path) -> None:
    problems = [Problem("is missing", name) for name in ("baseMVA", *_COLUMNS) if name not in fields]
    if "gencost" not in fields:
        problems.append(Problem("is missing; a case for power flow alone has no costs to price", "gencost"))
    if not (isinstance(base := fields.get("baseMVA", 1.0), float) and 0 < base < np.inf):
        problems.append(Problem(f"must be a number above 0 (MVA), not {base!r:.40}", "baseMVA"))
    for name in _OF_USERS_MODEL:
        if np.any(fields.get(name, 0) != 0):
            problems.append(Problem("adds a user's own rows or costs, which chp does not read", name))
    if problems:
        raise InputError(problems)
    others = fields.keys() - {"baseMVA", "gencost", *_COLUMNS, *_OF_USERS_MODEL, *_DESCRIPTIVE}
    for name in sorted(
        {name.partition(".")[0] for name in others if len(np.atleast_1d(np.array(fields[name], object)))}
    ):
        warn(
            Problem("was left out, as MATPOWER leaves it out unless an extension is switched on", name), path
        )


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    """Return the columns that chp uses of a MATPOWER table, indexed by row number from 1."""
    matrix, columns = fields[name], _COLUMNS[name]
    width = max(columns.values()) + 1
    if not isinstance(matrix, np.ndarray) or (len(matrix) and matrix.shape[1] < width):
        raise InputError(Problem(f"must be a table of numbers with {width} columns or more", name))
    if name == "branch":
        # In the first format, the columns after the status are flows.
        known, columns = matrix.shape[1] if _is_second_format(fields) else width, columns | _ANGLES
        matrix = np.pad(matrix[:, :known], [(0, 0), (0, len(_ANGLES))])
    matrix = matrix if len(matrix) else np.zeros((0, max(columns.values()) + 1))
    table = pd.DataFrame({column: matrix[:, at] for column, at in columns.items()}, range(1, len(matrix) + 1))
    for column, values in table.items():
        is_bus = column in ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS")
        if is_bus:
            expected, is_wrong = "whole number", ~(values.between(1, LARGEST) & (values % 1 == 0))
        else:
            expected, is_wrong = "number", values.isna()
        if is_wrong.any():
            text = f"must be a {expected}, not {values[is_wrong].iloc[0]:g}"
            raise InputError(Problem(text, str(column), {f"{name} row": is_wrong.idxmax()}))
        table[column] = values.astype(int) if is_bus else values
    return table


def _is_second_format(fields: dict[str, Any]) -> bool:
    """Whether the file is in version 2 of the format. If it does not say, the width of `gen` decides."""
    if "version" in fields:
        return str(fields["version"]) in ("2", "2.0")
    return bool(fields["gen"].shape[1] >= _SECOND_FORMAT_WIDTH)


def _check_references(bus: pd.DataFrame, branch: pd.DataFrame) -> None:
    """Refuse two reference buses in one island: MATPOWER fixes the angle of each, which would fix a flow."""
    start, end = (pd.Index(bus.BUS_I).get_indexer(branch[column]) for column in ("F_BUS", "T_BUS"))
    is_known = (start >= 0) & (end >= 0)
    island = pd.Series(islands(start[is_known], end[is_known], len(bus)), bus.index)
    if (again := island[bus.BUS_TYPE == _REFERENCE].duplicated()).any():
        text = "makes it a second reference bus of its island, which chp cannot hold; set it to 2"
        raise InputError(Problem(text, "BUS_TYPE", {"bus row": again.idxmax()}))


def _generators(fields: dict[str, Any], gen: pd.DataFrame, count: int, load: float) -> Rows:
    """Return the generators' rows. All are always on, and pay the constant term of their cost.

    `count` is the number of rows of `gen` in the file, including those that are out of service.
    """
    gencost, rows, problems = fields["gencost"], {}, []
    # Any further rows are the costs of reactive power.
    if (
        not isinstance(gencost, np.ndarray)
        or len(gencost) not in (count, 2 * count)
        or (count and gencost.shape[1] < 4)
    ):
        raise InputError(
            Problem(
                f"must be a table of 4 columns or more, with a row for each of the {count} of gen", "gencost"
            )
        )
    kinds: list[list[str]] = next(
        (fields[name] for name in ("genfuel", "gentype") if isinstance(fields.get(name), list)), []
    )
    for number, zone, high, low in zip(gen.index, gen.GEN_BUS, gen.PMAX, gen.PMIN, strict=True):
        rows[number] = {"zone": zone, "committable": False, "power_min": low, "power_max": high}
        if len(kinds) == count:
            rows[number]["technology"] = kinds[number - 1][0]
        try:
            if abs(low) <= LARGEST and abs(high) <= LARGEST:  # or else validation names the limit
                rows[number] |= cost_fields(gencost[number - 1], low, high, load / len(gen))
        except InputError as error:
            problems.append(Problem(str(error), "gencost", {"row": number}))
    if problems:
        raise InputError(problems)
    return rows


def _dearest(generator: dict[str, Any]) -> float:
    slopes = np.diff(generator.get("curve_cost", [0])) / np.diff(generator.get("curve_power", [0]))
    return float(np.nan_to_num(abs(generator.get("marginal_cost", 0)) + np.abs(slopes).max(initial=0)))


def _lines(branch: pd.DataFrame, base: float) -> dict[str, Any]:
    """Return the lines, with limits on angle differences converted to limits on flow.

    Where such a limit differs by direction, it becomes a constraint.
    """
    reactance, shift = branch.BR_X * branch.TAP.replace(0, 1), np.radians(branch.SHIFT) * base
    is_free = (branch.ANGMIN == 0) & (branch.ANGMAX == 0)
    least = np.radians(branch.ANGMIN).mask(is_free | (branch.ANGMIN <= -360), -np.inf)
    most = np.radians(branch.ANGMAX).mask(is_free | (branch.ANGMAX >= 360), np.inf)
    if (is_crossed := least > most).any():
        raise InputError(Problem("is above ANGMAX (degrees)", "ANGMIN", {"branch row": is_crossed.idxmax()}))
    rating = branch.RATE_A.mask((branch.RATE_A == 0) | (branch.RATE_A >= _UNLIMITED_RATING), np.inf)
    low, high = np.sort([(angle * base - shift) / reactance for angle in (least, most)], axis=0)
    capacity = np.fmin(rating, np.fmax(np.abs(low), np.abs(high)))
    lines = pd.DataFrame(
        {"from": branch.F_BUS, "to": branch.T_BUS, "reactance": reactance, "capacity": capacity}
    )
    parts: dict[str, Any] = {"constraints": {}, "terms": []}
    for at in np.flatnonzero(((low > -capacity) | (high < capacity)) & (reactance != 0)):
        number, widest = branch.index[at], capacity.iloc[at]
        ends = (low[at] if low[at] > -widest else np.nan), (high[at] if high[at] < widest else np.nan)
        within_range(parts, f"angle of branch {number}", *ends, [("line_flow", number, 1.0)])
    return parts | {"lines": lines.assign(phase_shift=shift) if shift.any() else lines}
