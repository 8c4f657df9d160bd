"""Read and write cases and results. Each format has a file here and a line in `read`."""

import os
from pathlib import Path

import xarray as xr

from chp.case.validate import validate, version_problems
from chp.errors import InputError, did_you_mean
from chp.io import netcdf, pglib
from chp.io.atomic import check_writable

_NETCDF_MARKS = (b"CDF", b"\x89HDF")


def bundled() -> dict[str, Path]:
    """The cases that come with chp: inside the package once installed, beside it in a clone."""
    package = Path(__file__).parents[1]
    folder = package / "datasets" if (package / "datasets").is_dir() else package.parent / "datasets"
    return {path.stem: path for path in sorted(folder.glob("*.nc"))}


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
    path = _find(source)
    try:
        with path.open("rb") as file:
            mark = file.read(4)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", source) from error
    if mark.startswith(_NETCDF_MARKS) or path.suffix.lower() == ".nc":
        return _from_netcdf(path)
    if path.name.lower().endswith((".json", ".gz")) or mark.lstrip().startswith(b"{"):
        return pglib.read(path, encoding)
    raise InputError("unknown format; chp reads NetCDF (.nc) and pglib-uc (.json, .json.gz)", source)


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
    if Path(path).suffix.lower() != ".nc":
        raise InputError("unknown format; chp writes NetCDF (.nc)", path)
    check_writable(path)


def write(data: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a case or a result. An existing file is replaced only by a whole new one."""
    check_target(path, is_case=is_case(data))
    netcdf.save(validate(data) if is_case(data) else data, Path(path))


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
    return validate(data, path) if is_case(data) else data
