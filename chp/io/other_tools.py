"""Recognise the files of tools that chp has no reader for, in order to refuse them by name."""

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
    """A format is told by `parts` that it always has, or by a pattern at the `beginning` of a file.

    Parts are the files of a folder, the sheets of a workbook, JSON's outer keys or NetCDF's dimensions.
    """

    format: str
    parts: tuple[str, ...] = ()
    beginning: bytes = b""
    advice: str = "write its data as chp's tables, or build the case with chp.make_case"


# Any lines of a text file. NetCDF files and workbooks have a zero byte before any text of the user's.
_LINES = rb"[^\0]*?^"
_XML = rb"[^\w{]{0,9}<[^\0]*?"
_VIA_PYPSA = (
    "open it with pypsa.Network(path), and give chp.read that network or the file that its "
    "export_to_netcdf writes"
)
_VIA_PGLIB = "chp reads the rts_gmlc cases of pglib-uc, which were made from it"
_AS_BOOK = "write the bids as the tranches and orders tables of an order book"
_OMIE_BID = rb"[ \d]{7,15}.{30,40}[CV][A-Z ]{1,2} +-?\d+\.\d{3}[ \d.-]+\d{14}\r?$"
_OMIE_TRANCHE = rb"[ \d]{12,24} +-?\d+\.\d{3} +[ \d.-]{14,}([SN]{2})?\r?$"

TOOLS = (
    Tool("PyPSA's CSV or Excel export", ("buses", "snapshots"), advice=_VIA_PYPSA),
    Tool("PyPSA's CSV or Excel export", ("buses", "network"), advice=_VIA_PYPSA),
    Tool("PyPSA's CSV or Excel export", ("buses", "loads", "generators"), advice=_VIA_PYPSA),
    Tool("an HDF5 store, such as PyPSA's HDF5 export", (), rb"(?s)\x89HDF.*PYTABLES_FORMAT", _VIA_PYPSA),
    Tool("Egret's JSON", ("elements", "system")),
    Tool("a MATPOWER case", (), _LINES + rb"[ \t]*(function\s+(mpc\b|\[baseMVA)|mpc\.\w+\s*=)"),
    Tool("a MATLAB .mat file, such as a MATPOWER case", (), rb"MATLAB \d\.\d MAT-file"),
    Tool("RTS-GMLC's source data", ("source_data", "timeseries_data_files"), advice=_VIA_PGLIB),
    Tool("RTS-GMLC's source data", ("rts_data",), rb"\W*(GEN UID,Bus ID|Bus ID,Bus Name),", _VIA_PGLIB),
    Tool("OMIE's market data", (), rb"OM(IE|EL) - Mercado|MARGINALP[DI]BC\w*;", _AS_BOOK),
    Tool("OMIE's market data", (), _OMIE_BID + b"|" + _OMIE_TRANCHE, _AS_BOOK),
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


def refuse_folder(folder: Path) -> None:
    """Raise an `InputError` if the folder holds another tool's files, and no case."""
    try:
        paths = sorted(folder.iterdir())
    except OSError:  # the reader of tables reports it
        return
    parts = {_part(path.name) for path in paths}
    if _OF_EVERY_CASE.intersection(_part(path.name) for path in paths if not path.is_dir()):
        return
    # A case that has yet to get its demand may lie beside the files that it is being made from.
    if "generators" not in parts:
        for path in islice(filter(Path.is_file, paths), _FILES_OPENED):
            if tool := _tool_of(path):
                raise _refusal(tool, folder, f"its file {path.name}")
    refuse_by_parts(parts, folder)


def _refusal(tool: Tool, path: Path, subject: str = "this") -> InputError:
    return InputError(f"{subject} is {tool.format}, a format that chp does not read; {tool.advice}", path)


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
    """The sheets of a workbook, or the files of another archive. Empty if the file is no sound archive."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:  # damage surfaces as almost any type
        if "xl/workbook.xml" not in archive.namelist():
            return {_part(Path(name).name) for name in archive.namelist()}
        with archive.open("xl/workbook.xml") as listing:
            text = listing.read().decode() if archive.getinfo(listing.name).file_size < 2**22 else ""
        return set(map(key, re.findall(r'<(?:\w+:)?sheet\b[^<>]*?\bname="([^"]*)"', text)))
    return set()
