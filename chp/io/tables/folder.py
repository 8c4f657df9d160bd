"""Tables as CSV files."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from chp.errors import InputError, Problem
from chp.io import atomic
from chp.io.tables import ignored, names
from chp.io.tables.cells import protect
from chp.io.tables.grid import MOST_CELLS, TITLE_ROWS, Row, Table, find_header, tabulate
from chp.io.text import read_text

_CSV = re.compile(r"(.+)\.(?:csv|tsv)(?:\.gz)?", re.IGNORECASE)
_UNREAD = (".xlsx", ".xls", ".ods", ".txt", ".parquet")
_FOREIGN = (".xlsm", ".json", ".dat")  # these may well be another program's, so they only give a warning
_DECLARED = re.compile(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


def files(folder: Path) -> list[tuple[str, Path]]:
    """List the CSV files of a folder, each with the name of its table."""
    try:
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", folder) from error
    matches = ((_CSV.fullmatch(path.name), path) for path in paths if not path.name.startswith((".", "~")))
    return [(names.key(match[1]), path) for match, path in matches if match]


def load(
    folder: Path, encoding: str | None, problems: list[Problem], notices: list[Problem]
) -> dict[str, Table | None]:
    """Read the tables that belong to a case, by name. One that cannot be read gives None."""
    if backup := atomic.interrupted(folder):
        raise InputError(
            f"a write to this folder was cut short; the files that it replaced are in {backup}. "
            f"Write the case again or put them back, then remove {backup.parent.name}",
            folder,
        )
    listed = files(folder)
    present = {name: path for name, path in listed if names.is_case_table(name)}
    if not present and names.ATTRIBUTES in dict(listed):
        raise InputError(names.EXPORTED, folder)
    others = [(name, path.name) for name, path in listed if name not in present]
    ignored.report(others, present, problems, notices)
    _report_other_formats(folder, present, problems, notices)
    tables: dict[str, Table | None] = dict.fromkeys(present)
    room = MOST_CELLS
    for name, path in listed:
        if name in present and present[name] != path:
            problems.append(Problem(f"{path.name} and {present[name].name} are the same table"))
        elif name in present:
            try:
                tables[name] = table = read_table(name, path, encoding, room)
                room -= len(table.rows) * len(table.header)
            except InputError as error:
                suffix = f" ({path.name})" if error.source else ""
                problems += [Problem(problem.text + suffix) for problem in error.problems]
    return tables


def _report_other_formats(
    folder: Path, present: Collection[str], problems: list[Problem], notices: list[Problem]
) -> None:
    """Report files that are named like a table but are not CSV files."""
    for path in sorted(folder.iterdir()):
        name = names.key(path.stem)
        if path.suffix.lower() not in _UNREAD + _FOREIGN or path.name.startswith((".", "~", "_")):
            continue
        if name in names.CASE_TABLES and name not in present and path.suffix.lower() in _UNREAD:
            problems.append(Problem(f"{path.name} is not read in a folder; save it as {name}.csv"))
        elif meant := ignored.meant_table(name):
            fix = f"put its data in {meant}.csv, or begin its name with _"
            notices.append(Problem(f"{path.name} was ignored, as a folder holds CSV files; {fix}"))


def read_table(name: str, path: Path, encoding: str | None = None, room: int = MOST_CELLS) -> Table:
    return tabulate(name, path.name, *_read_rows(name, path, encoding, room))


def read_plain_table(path: Path, encoding: str | None) -> Table:
    """Read another tool's table. Its column names are unknown, so the first row below any title heads it."""
    rows, separator = _read_rows("", path, encoding, MOST_CELLS)
    filled = [sum(cell != "" for cell in cells) for _, cells in rows[:TITLE_ROWS]]
    is_title = [count == 1 < max(filled) and rows[at][1][0] != "" for at, count in enumerate(filled)]
    return tabulate("", path.name, rows, separator, header_at=is_title.index(False) if rows else 0)


def _read_rows(name: str, path: Path, encoding: str | None, room: int) -> tuple[list[Row], str]:
    content = read_text(path, encoding)
    if declared := _DECLARED.match(content):
        separator, content = declared[1], content[declared.end() :]
    else:
        separator = min(",;\t|", key=lambda candidate: _misfit(name, content[: 2**20], candidate))
    if content.count(separator) + max(map(content.count, "\r\n")) > room:
        raise InputError(f"the tables have more than the limit of {MOST_CELLS:,} cells", path)
    return list(_rows(content, separator, path)), separator


def _rows(content: str, separator: str, path: Path | None = None) -> Iterator[Row]:
    # Strict, or a quote that is never closed would swallow the rows below it.
    lines = io.StringIO(content, newline="")
    number = 0
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=True)
        for number, row in enumerate(reader, 1):
            if any(cells := [cell.strip() for cell in row]):
                yield number, cells
    except (csv.Error, ValueError) as error:
        if path:
            raise InputError(f"row {number + 1} is not valid CSV; check its quotes: {error}", path) from error


def _misfit(name: str, start: str, separator: str) -> tuple[int, int]:
    """Score a separator, lowest best: by the doubt about the header, then by the rows of the same length."""
    rows = list(islice(_rows(start, separator), TITLE_ROWS))
    if not rows:
        return 5, 0
    doubt, at = find_header(name, rows)
    width = len(rows[at][1])
    return doubt, -sum(len(cells) == width > 1 for _, cells in rows[at:])


def to_csv(frame: pd.DataFrame) -> bytes:
    out = io.StringIO()
    # One column shows no separator, so a semicolon in a name could pass for it.
    writer = csv.writer(out, quoting=csv.QUOTE_ALL if frame.shape[1] == 1 else csv.QUOTE_MINIMAL)
    writer.writerow(map(_spelt, frame.columns))
    writer.writerows(map(_spelt, row) for row in frame.itertuples(index=False, name=None))
    content = out.getvalue()
    # Without the mark, Excel reads UTF-8 in the local code page.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _spelt(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    return "" if pd.isna(value) is True else protect(str(value))


def save(frames: Mapping[str, pd.DataFrame], folder: Path, stale: Callable[[str], bool]) -> None:
    """Replace the tables of a folder, all or none. Those whose name is `stale` go; other files stay."""
    written = {names.key(name) for name in frames}
    old = [path.name for name, path in files(folder) if name in written or stale(name)]
    with atomic.replacing_files(folder, old) as scratch:
        for name, frame in frames.items():
            (scratch / f"{name}.csv").write_bytes(to_csv(frame))
