"""Recognise other tools' files by their content, to choose a reader or to refuse them by name."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from chp.errors import InputError
from chp.io.tables.names import key


class Tool(NamedTuple):
    """Another tool's format, recognised by `parts` that it always has or by a pattern at its `beginning`.

    Parts are the files of a folder, the sheets of a workbook, JSON's outer keys or NetCDF's dimensions.
    """

    format: str
    parts: tuple[str, ...] = ()
    beginning: bytes = b""
    advice: str = "write its data as chp's tables, or build the case with chp.make_case"
    is_read: bool = False  # chp reads the format, and the advice says how to pass it


# Any lines of a text file. NetCDF files and workbooks have a zero byte before any text of the user's.
_LINES = rb"[^\0]*?^"
_XML = rb"[^\w{]{0,9}<[^\0]*?"
_VIA_PYPSA = (
    "open it with pypsa.Network(path), and give chp.read that network or the file that its "
    "export_to_netcdf writes"
)
_AS_FOLDER = "name the folder that holds SourceData, with all its tables, and timeseries_data_files"
_PYPSA_EXPORT = "PyPSA's CSV or Excel export"
_MATPOWER = Tool(
    "a MATPOWER case",
    (),
    _LINES + rb"[ \t]*(function\s+(mpc\b|\[baseMVA)|mpc\.\w+\s*=)",
    "name that file",
    True,
)
_AS_OMIE = "name a folder that has its CAB and DET files under their own names, such as CAB_20250621.1"
_OMIE_BID = rb"[ \d]{7,15}.{30,40}[CV][A-Z ]{1,2} +-?\d+\.\d{3}[ \d.-]+\d{14}\r?$"
_OMIE_TRANCHE = rb"[ \d]{12,24} +-?\d+\.\d{3} +[ \d.-]{14,}([SN]{2})?\r?$"

TOOLS = (
    *(
        Tool(_PYPSA_EXPORT, ("buses", *parts), advice="unpack it, and name its folder", is_read=True)
        for parts in (("snapshots",), ("network",), ("loads", "generators"))
    ),
    Tool("an HDF5 store, such as PyPSA's HDF5 export", (), rb"(?s)\x89HDF.*PYTABLES_FORMAT", _VIA_PYPSA),
    _MATPOWER,
    Tool(
        "a MATLAB .mat file, such as a MATPOWER case",
        (),
        rb"MATLAB \d\.\d MAT-file",
        "save it as a .m file with savecase",
    ),
    Tool("RTS-GMLC's source data", ("source_data", "timeseries_data_files"), b"", _AS_FOLDER, True),
    Tool("RTS-GMLC's source data", ("rts_data",), rb"\W*(GEN UID,Bus ID|Bus ID,Bus Name),", _AS_FOLDER, True),
    Tool("OMIE's market data", (), rb"OM(IE|EL) - Mercado|MARGINALP[DI]BC\w*;", _AS_OMIE, True),
    Tool("OMIE's market data", (), _OMIE_BID + b"|" + _OMIE_TRANCHE, _AS_OMIE, True),
    Tool("a pandapower network", ("_module", "_class", "_object")),
    Tool("a pandapower network", ("bus", "ext_grid")),
    Tool("PowerModels' or MATPOWER's network data", ("bus", "gen", "branch")),
    Tool("PowerModels' network data", ("nw", "multinetwork")),
    Tool("a PowerSystems.jl system", ("data", "data_format_version")),
    Tool("a Calliope model", ("techs", "timesteps")),
    Tool("a PSS/E raw file", (), rb"\s*(@!IC|[01] *, *[\d.]+ *, *[23]\d *,[ \d.,]*/)"),
    Tool("a PSS/E raw file", (), rb"(?i)" + _LINES + rb" *0 */ *end of bus data"),
    Tool("a CIM or CGMES grid model", (), _XML + rb"xmlns:cim="),
    Tool("a PLEXOS model", (), _XML + rb"MasterDataSet"),
)
# Every case in tables has one of these, since it needs demand or an order book.
_OF_EVERY_CASE = frozenset(("demand", "zones", "tranches"))
_BEGINNING_BYTES, _FILES_OPENED = 2**16, 100


def is_matpower_case(path: Path) -> bool:
    return _tool_of(path) is _MATPOWER


def is_pypsa_export(path: Path) -> bool:
    """Whether this is a folder of PyPSA's CSV files, or its workbook."""
    parts = set[str]()
    with suppress(OSError):
        if path.is_dir():
            parts = {_part(file.name) for file in path.iterdir()}
        elif path.suffix.lower() != ".zip":
            parts = _zipped_parts(path)
    is_export = any(tool.format == _PYPSA_EXPORT and parts.issuperset(tool.parts) for tool in TOOLS)
    return is_export and _OF_EVERY_CASE.isdisjoint(parts)


def refuse_by_parts(parts: Collection[object], path: Path) -> None:
    """Raise an `InputError` if these parts are those of another tool's format."""
    present = {key(str(part)) for part in parts}
    for tool in TOOLS:
        if tool.parts and present.issuperset(tool.parts):
            raise _refusal(tool, path)


def refuse_file(path: Path) -> None:
    """Raise an `InputError` if the file begins as another tool's does, or is its workbook or archive."""
    if tool := _tool_of(path):
        raise _refusal(tool, path)
    if _OF_EVERY_CASE.isdisjoint(parts := _zipped_parts(path)):
        refuse_by_parts(parts, path)


def holds_tables(folder: Path) -> bool:
    """Whether a folder has a case's own tables, which may lie beside the files that they were made from."""
    with suppress(OSError):  # the reader of tables reports it
        names = {_part(path.name) for path in folder.iterdir() if not path.is_dir()}
        return bool(names & {"generators", *_OF_EVERY_CASE})
    return True


def refuse_folder(folder: Path) -> None:
    """Raise an `InputError` if the folder holds another tool's files, and no case."""
    try:
        paths = sorted(folder.iterdir())
    except OSError:  # the reader of tables reports it
        return
    if _OF_EVERY_CASE.intersection(_part(path.name) for path in paths if not path.is_dir()):
        return
    if not holds_tables(folder):
        for path in islice(filter(Path.is_file, paths), _FILES_OPENED):
            if tool := _tool_of(path):
                raise _refusal(tool, folder, f"its file {path.name}")
    refuse_by_parts({_part(path.name) for path in paths}, folder)


def _refusal(tool: Tool, path: Path, subject: str = "this") -> InputError:
    unread = "" if tool.is_read else ", a format that chp does not read"
    return InputError(f"{subject} is {tool.format}{unread}; {tool.advice}", path)


def _part(file_name: str) -> str:
    return key(file_name.partition(".")[0])


def _tool_of(path: Path) -> Tool | None:
    beginning = b""
    with suppress(OSError, EOFError, zlib.error), path.open("rb") as file:
        zipped = file.peek(2).startswith(b"\x1f\x8b")
        beginning = (gzip.GzipFile(fileobj=file) if zipped else file).read(_BEGINNING_BYTES)
    for tool in TOOLS:
        if tool.beginning and re.match(tool.beginning, beginning, re.MULTILINE):
            return tool
    return None


def _zipped_parts(path: Path) -> set[str]:
    """Return the names of a workbook's sheets or an archive's files. Empty if it is no valid zip file."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage surfaces as almost any type
        if "xl/workbook.xml" not in archive.namelist():
            return {_part(Path(name).name) for name in archive.namelist()}
        with archive.open("xl/workbook.xml") as listing:
            text = listing.read().decode() if archive.getinfo(listing.name).file_size < 2**22 else ""
        return set(map(key, re.findall(r'<(?:\w+:)?sheet\b[^<>]*?\bname="([^"]*)"', text)))
    return set()
