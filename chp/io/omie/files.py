"""Find OMIE's files by their names: in a folder, in the folders just below it, and in zip archives."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple, cast

from chp.errors import InputError, warn
from chp.io.text import TextOptions, read_text

HEADERS, TRANCHES, CAPACITIES, PRICES = "CAB", "DET", "capacidad_inter_pbc", "marginalpdbc"
_KINDS = {kind.casefold(): kind for kind in (HEADERS, TRANCHES, CAPACITIES, PRICES)}
# A browser may add " (1)" to a name, or an ending of its own.
_NAME = re.compile(
    rf"({'|'.join(_KINDS)})_(\d{{8}})(?: ?\(\d+\))?(?:\.(\d+))?(?: ?\(\d+\))?(?:\.txt|\.csv|\.gz)*", re.I
)
_FRANCE = re.compile(r"france(?:[_ -]?(\d{4}-?\d\d-?\d\d))?\.(?:csv|tsv|txt)", re.I)


class File(NamedTuple):
    """`folder` is where it lies, or the archive that holds it."""

    path: Path | zipfile.Path
    folder: Path
    kind: str
    day: date
    version: int

    def lines(self, options: TextOptions) -> list[tuple[int, str]]:
        """Return the lines that are not blank, each with its number."""
        try:
            text = read_text(cast(Path, self.path), options.encoding or "latin-1")
        except (zipfile.BadZipFile, RuntimeError, NotImplementedError, zlib.error) as error:
            raise InputError(f"cannot unpack: {error}", self.path) from error
        # Not `splitlines`, which also breaks at characters that a name in Latin-1 may hold.
        lines = (line.rstrip(" \t\x1a") for line in re.split(r"\r*\n|\r", text))
        return [(number, line) for number, line in enumerate(lines, 1) if line]

    def fault(self, line: int, text: str) -> InputError:
        return InputError(f"line {line}: {text}", self.path)


def has_files(source: Path) -> bool:
    return any(_NAME.fullmatch(path.name) for path, _ in _listing(source))


def files_by_day(source: Path) -> dict[date, dict[str, File]]:
    """Return the latest version of each kind of file, for each day that has bids."""
    days: dict[date, dict[str, File]] = {}
    for file in sorted(_named_files(source), key=lambda file: (file.day, -file.version)):
        if (kept := days.setdefault(file.day, {}).setdefault(file.kind, file)) is file:
            continue
        if kept.version > file.version:
            warn(f"ignored, since {kept.path.name} is a later version", file.path)
        elif kept.lines(TextOptions()) != file.lines(TextOptions()):
            raise InputError(
                f"differs from {kept.path}, which is the same day and version; remove one", file.path
            )
    for day, files in days.items():
        if (HEADERS in files) != (TRANCHES in files):
            has, lacks = (HEADERS, TRANCHES) if HEADERS in files else (TRANCHES, HEADERS)
            raise InputError(f"OMIE's {lacks}_{day:%Y%m%d}.1 is missing, and {has} needs it", source)
    with_bids = {day: files for day, files in days.items() if HEADERS in files}
    if not with_bids:
        raise InputError(f"OMIE's bids are missing: add the day's {HEADERS} and {TRANCHES} files", source)
    if others := sorted(days.keys() - with_bids.keys()):
        more = f" and {len(others) - 1} more days" if len(others) > 1 else ""
        warn(
            f"the files of {others[0]}{more} are ignored, since there are no {HEADERS} and {TRANCHES}", source
        )
    return with_bids


def french_files(source: Path) -> Iterator[tuple[Path, date | None]]:
    """Yield each file of France's prices, with the day in its name if it has one."""
    for path, _ in _listing(source):
        if match := _FRANCE.fullmatch(path.name):
            if not isinstance(path, Path):
                raise InputError("lies in an archive; unpack that, and name the folder", path)
            yield path, _day_in_name(match[1].replace("-", ""), path) if match[1] else None


def _named_files(source: Path) -> Iterator[File]:
    for path, folder in _listing(source, strict=True):
        if match := _NAME.fullmatch(path.name):
            yield File(
                path, folder, _KINDS[match[1].casefold()], _day_in_name(match[2], path), int(match[3] or 0)
            )
        elif path.name.casefold().startswith((*(f"{kind}_" for kind in _KINDS), "france")) and not (
            _FRANCE.fullmatch(path.name)
        ):
            warn("ignored, since its name is not like CAB_20250621.1 or france.csv", path)


def _day_in_name(digits: str, path: object) -> date:
    try:
        return datetime.strptime(digits, "%Y%m%d").date()
    except ValueError:
        raise InputError(f"{digits} in its name is no date like 20250621", path) from None


def _listing(source: Path, *, strict: bool = False) -> Iterator[tuple[Path | zipfile.Path, Path]]:
    """Yield each file with its folder. If `strict`, an archive that cannot be opened is an error."""
    paths = [source]
    with suppress(OSError):
        paths += sorted(source.glob("[!.]*")) + sorted(source.glob("[!._]*/[!.]*"))
    for path in filter(Path.is_file, paths):
        if path.suffix.lower() != ".zip":
            yield path, path.parent
            continue
        try:
            archive = zipfile.ZipFile(path)
        except (OSError, zipfile.BadZipFile) as error:
            if strict:
                raise InputError(f"cannot unpack: {error}", path) from error
            continue
        yield from (
            (zipfile.Path(archive, name), path.parent) for name in archive.namelist() if name[-1] != "/"
        )
