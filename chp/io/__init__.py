"""Read and write cases and results. Each format has a file here and a line in `read`."""

import os
from pathlib import Path

import xarray as xr

from chp.case.validate import validate, version_problems
from chp.errors import InputError, did_you_mean, optional
from chp.io import netcdf, pglib, pypsa, tidy
from chp.io.atomic import check_folder, check_writable
from chp.io.tables import folder, names, reader, workbook, writer

_NETCDF_MARKS = (b"CDF", b"\x89HDF")
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def bundled() -> dict[str, Path]:
    """The cases that come with chp: inside the package once installed, beside it in a clone."""
    package = Path(__file__).parents[1]
    home = package / "datasets" if (package / "datasets").is_dir() else package.parent / "datasets"
    return {path.stem: path for path in sorted(home.glob("*.nc"))}


def read(
    source: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a case or a result from a path in any supported format, or a bundled case by its name.

    Text files that leave something open are refused unless you settle it: `encoding` names a code
    page, `date_order` is `dmy` or `mdy`, and `decimal` is `.` or `,`.
    """
    if pypsa.is_network(source):
        return pypsa.read(source)
    path = _find(source)
    if path.is_dir():
        return reader.read(path, encoding, date_order, decimal)
    try:
        with path.open("rb") as file:
            mark = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", source) from error
    if mark.startswith(_NETCDF_MARKS) or path.suffix.lower() == ".nc":
        return _from_netcdf(path)
    if mark == _OLD_EXCEL_MARK:
        raise InputError("an .xls or password-protected workbook; save it as a plain .xlsx file", source)
    if mark.startswith(b"PK") or path.suffix.lower() in (".xlsx", ".xlsm"):
        return reader.read(path, encoding, date_order, decimal)
    if path.name.lower().endswith((".csv", ".tsv", ".csv.gz")):
        raise InputError(
            "one table is not a case; name the folder with generators.csv and demand.csv", source
        )
    if path.name.lower().endswith((".json", ".gz")) or mark.lstrip().startswith(b"{"):
        return pglib.read(path, encoding)
    raise InputError("unknown format; chp reads .nc, .xlsx, .json, .json.gz and folders of CSV files", source)


def read_any(source: str | os.PathLike[str]) -> xr.Dataset:
    """A NetCDF file as it stands: a result, or a user's own schedule or prices."""
    path = _find(source)
    data = netcdf.load(path)
    if problems := list(version_problems(data)):
        raise InputError(problems, path)
    data.encoding["source"] = str(path)
    return data


def check_target(path: str | os.PathLike[str], *, is_case: bool) -> None:
    """Raise now what `write` would raise for this path."""
    form = _form(path)
    if form == "folder":
        tables = folder.files(Path(path))
        own = [file for name, file in tables if names.is_case_table(name)]
        if own and not is_case:
            raise InputError(f"the folder holds a case ({own[0].name}); give the result its own", path)
        earlier = tidy.exported(Path(path))
        exported = [file for name, file in tables if name in earlier]
        if exported and is_case:
            raise InputError(f"the folder holds a result ({exported[0].name}); give the case its own", path)
        check_folder(path, own + exported)
        return
    if form == ".csv" and is_case:
        raise InputError("a case is several tables; write a folder/, a .xlsx or a .nc file", path)
    if form not in (".nc", ".xlsx", ".csv"):
        raise InputError("unknown format; chp writes .nc, .xlsx, a folder/ of CSV files or one .csv", path)
    if form == ".xlsx":
        optional("openpyxl", "excel")
    check_writable(path)


def _form(path: str | os.PathLike[str]) -> str:
    if not os.fspath(path):
        raise InputError("the name to write to is empty")
    suffix = Path(path).suffix.lower()
    if os.fspath(path).endswith(("/", os.sep)) or not suffix:
        return "folder"
    # A folder called prices.nc is a slip, which `check_writable` reports.
    return "folder" if os.path.isdir(path) and suffix not in (".nc", ".xlsx", ".csv") else suffix


def write(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a case or a result. An existing file is replaced only by a whole new one."""
    check_target(path, is_case=is_case(data))
    form, target = _form(path), Path(path)
    if form == ".nc":
        netcdf.save(validate(data) if is_case(data) else data, target)
    elif not is_case(data):
        save = {"folder": tidy.save_folder, ".xlsx": tidy.save_workbook, ".csv": tidy.save_main_table}
        save[form](data, target)
    elif form == "folder":
        folder.save(writer.tables(validate(data)), target, names.is_case_table)
    else:
        workbook.save(writer.tables(validate(data)), target)


def is_case(data: xr.Dataset) -> bool:
    return str(data.attrs.get("chp_kind", "case")) == "case"


def _find(source: str | os.PathLike[str]) -> Path:
    if os.path.exists(source):
        return Path(source)
    cases = bundled()
    if str(source) in cases:
        return cases[str(source)]
    hint = did_you_mean(source, cases)
    raise InputError(f"no such file or bundled case{hint}; the bundled cases are {', '.join(cases)}", source)


def _from_netcdf(path: Path) -> xr.Dataset:
    data = read_any(path)
    if pypsa.is_network_file(data):
        return pypsa.read(path)
    return validate(data, path) if is_case(data) else data
