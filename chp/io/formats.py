"""The formats that `chp.read` knows. A new one is a file in this folder and an entry in `FORMATS`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from chp.case.schema import FIELDS
from chp.case.unit_conversion import SchemaUnit
from chp.case.validate import validate, version_problems
from chp.errors import InputError
from chp.io import egret, json_text, matpower, netcdf, omie, other_tools, pglib, pypsa, rts_gmlc, ucjl
from chp.io.tables import reader
from chp.io.text import TextOptions


class Format(NamedTuple):
    """A file is in a format if it begins with one of its `marks`, or its name has one of its `endings`."""

    marks: tuple[bytes, ...]
    endings: tuple[str, ...]
    read: Callable[[Path, TextOptions], xr.Dataset]


def is_case(data: xr.Dataset) -> bool:
    return str(data.attrs.get("chp_kind", "case")) == "case"


def load_netcdf(path: Path) -> xr.Dataset:
    """Load a NetCDF file, checking only that this release knows its format version."""
    data = netcdf.load(path)
    if problems := list(version_problems(data)):
        raise InputError(problems, path)
    data.encoding["source"] = str(path)
    return data


def _read_netcdf(path: Path, options: TextOptions) -> xr.Dataset:
    data = load_netcdf(path)
    if pypsa.is_network_file(data):
        return pypsa.read(path)
    if not {*data.attrs, *data.variables, *data.dims} & {"chp_kind", "zone", *FIELDS}:
        other_tools.refuse_by_parts(data.sizes, path)
        text = "unknown format; this NetCDF file has no field of a case, such as demand, and no PyPSA network"
        raise InputError(text, path)
    if is_case(data):
        return validate(data, path)
    for variable in data.variables.values():
        if isinstance(unit := variable.attrs.get("units"), str):
            variable.attrs["units"] = SchemaUnit(unit)
    return data


def _read_tables(path: Path, options: TextOptions) -> xr.Dataset:
    return reader.read(path, *options)


def _read_json(path: Path, options: TextOptions) -> xr.Dataset:
    data = json_text.load(path, options.encoding)
    for json_format in (ucjl, pglib, egret):
        if json_format.is_instance(data):
            return json_format.case_of(data, path)
    other_tools.refuse_by_parts(data if isinstance(data, dict) else (), path)
    raise InputError(
        "unknown format; chp reads the JSON of pglib-uc, which has time_periods and thermal_generators, "
        "of UnitCommitment.jl, which has Parameters and Buses, and of Egret, which has elements and system",
        path,
    )


def _refused(reason: str) -> Callable[[Path, TextOptions], xr.Dataset]:
    def refuse(path: Path, options: TextOptions) -> xr.Dataset:
        raise InputError(reason, path)

    return refuse


# The first that fits is taken.
FORMATS = (
    Format((b"CDF", b"\x89HDF"), (".nc",), _read_netcdf),
    Format(
        (b"\xd0\xcf\x11\xe0",),
        (),
        _refused("an .xls or password-protected workbook; save it as a plain .xlsx file"),
    ),
    Format((b"PK",), (".xlsx", ".xlsm"), _read_tables),
    Format(
        (),
        (".csv", ".tsv", ".csv.gz"),
        _refused("one table is not a case; name the folder with generators.csv and demand.csv"),
    ),
    Format((), (".m", ".m.gz"), matpower.read),
    Format((b"{",), (".json", ".gz"), _read_json),
)


def read_path(path: Path, options: TextOptions) -> xr.Dataset:
    if path.is_dir():
        if source := rts_gmlc.source_data(path):
            return rts_gmlc.read(path, source, options)
        if other_tools.is_pypsa_export(path):
            return pypsa.read(path, options)
        if not other_tools.holds_tables(path) and omie.has_files(path):
            return omie.read(path, options)
        other_tools.refuse_folder(path)
        return _read_tables(path, options)
    try:
        with path.open("rb") as file:
            beginning = file.read(64).lstrip()
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", path) from error
    if beginning.startswith(b"PK") and omie.has_files(path):
        return omie.read(path, options)
    if other_tools.is_matpower_case(path):
        return matpower.read(path, options)
    if other_tools.is_pypsa_export(path):
        return pypsa.read(path, options)
    other_tools.refuse_file(path)
    for known in FORMATS:
        if beginning.startswith(known.marks) or path.name.lower().endswith(known.endings):
            return known.read(path, options)
    raise InputError("unknown format; chp reads .nc, .xlsx, .json, .m and folders of CSV files", path)
