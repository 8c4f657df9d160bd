"""Read and write cases and results. `formats.py` lists what can be read."""

import os
from pathlib import Path

import xarray as xr

from chp.case.doubts import keep_warnings
from chp.case.validate import validate
from chp.errors import InputError, did_you_mean, optional, recording_warnings
from chp.io import netcdf, pypsa, tidy
from chp.io.atomic import check_folder, check_writable
from chp.io.formats import is_case, load_netcdf, read_path
from chp.io.tables import folder, names, workbook, writer
from chp.io.text import TextOptions


def bundled() -> dict[str, Path]:
    """Return the bundled cases by name. They are inside the package once installed, beside it in a clone."""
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

    `encoding` names the code page of text that is not Unicode, which is otherwise taken for Windows'
    Western one. Tables that leave something open are refused unless you settle it: `date_order` is
    `dmy` or `mdy`, and `decimal` is `.` or `,`. What is ignored or looks wrong gives an `InputWarning`.
    """
    with recording_warnings() as warnings:
        if pypsa.is_from_pypsa(source):
            data = pypsa.read(pypsa.single_network(source, "chp.read"))
        else:
            data = read_path(_find(source), TextOptions(encoding, date_order, decimal))
    keep_warnings(data, warnings)
    return data


def read_any(source: str | os.PathLike[str]) -> xr.Dataset:
    """Load a NetCDF file without validating it: a result, or a user's own schedule or prices."""
    return load_netcdf(_find(source))


def check_target(path: str | os.PathLike[str], *, is_case: bool) -> None:
    """Raise now what `write` would raise for this path."""
    form = _form(path)
    if form == "folder":
        tables = folder.files(Path(path))
        case_files = [file for name, file in tables if names.is_case_table(name)]
        if case_files and not is_case:
            raise InputError(f"the folder holds a case ({case_files[0].name}); give the result its own", path)
        earlier = tidy.exported(Path(path))
        exported = [file for name, file in tables if name in earlier]
        if exported and is_case:
            raise InputError(f"the folder holds a result ({exported[0].name}); give the case its own", path)
        check_folder(path, case_files + exported)
        return
    if form == ".csv" and is_case:
        raise InputError("a case is several tables; write a folder/, a .xlsx or a .nc file", path)
    if form not in (".nc", ".xlsx", ".csv"):
        raise InputError("unknown format; chp writes .nc, .xlsx, a folder/ of CSV files or one .csv", path)
    if form == ".xlsx":
        optional("openpyxl", "excel")
    check_writable(path)


def _form(path: str | os.PathLike[str]) -> str:
    """Return what to write at this path: `folder`, or else the file's suffix in lower case."""
    if not _path_text(path, "a path to write to"):
        raise InputError("the name to write to is empty")
    suffix = Path(path).suffix.lower()
    if os.fspath(path).endswith(("/", os.sep)) or not suffix:
        return "folder"
    # A folder called prices.nc is a slip, which `check_writable` reports.
    return "folder" if os.path.isdir(path) and suffix not in (".nc", ".xlsx", ".csv") else suffix


def write(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a case or a result. An existing file is replaced only by a whole new one."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"chp.write takes a case or a result, as an xarray Dataset, not {type(data).__name__}"
        )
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
        workbook.save(writer.sheets(validate(data)), target)


def _path_text(path: object, wanted: str) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        hint = "; a case in memory can be used as it is" if isinstance(path, xr.Dataset) else ""
        raise InputError(f"expected {wanted}, not {type(path).__name__}{hint}")
    return text


def _find(source: str | os.PathLike[str]) -> Path:
    if os.path.exists(_path_text(source, "a path, the name of a bundled case or a pypsa.Network")):
        return Path(source)
    cases = bundled()
    if str(source) in cases:
        return cases[str(source)]
    hint = did_you_mean(source, cases)
    raise InputError(f"no such file or bundled case{hint}; the bundled cases are {', '.join(cases)}", source)
