"""Write beside the target, then rename: a failure or a kill never damages an earlier file."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from chp.errors import InputError


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:80]}.{secrets.token_hex(4)}.partial")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `InputError` if the file cannot be written, so that this shows before a long solve."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError("cannot write: it is a folder or a device", path)
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("cannot write: the file is read-only", path)
        probe = _beside(target)
        try:
            probe.write_bytes(b"chp")
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror}", path) from error


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch file, which replaces `path` if the block ends without an exception."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = _beside(target)
    try:
        yield scratch
        _flush(scratch)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except (OSError, RuntimeError, UnicodeError) as error:  # netCDF4's full disk is a RuntimeError
        raise InputError(f"cannot write: {getattr(error, 'strerror', None) or error}", path) from error
    finally:
        scratch.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def check_folder(path: str | os.PathLike[str], replaced: Iterable[Path] = ()) -> None:
    """Check that a folder, which need not exist yet, and the `replaced` files in it can be written."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not target.is_dir():
        raise InputError("cannot write a folder of tables: a file has this name", path)
    for file in replaced:
        check_writable(file)
    try:
        check_writable(_beside(target / "probe") if os.path.isdir(target) else target)
    except InputError as error:
        raise InputError(error.problems, path) from error


def interrupted(folder: Path) -> Path | None:
    """Return the backup of the folder's old files, if a process was killed while it replaced them."""
    return next(folder.glob(".tables.*.partial/earlier"), None)


@contextmanager
def replacing_files(path: str | os.PathLike[str], old: Iterable[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace those named `old` if the block raises no exception."""
    target = Path(os.path.realpath(path))
    exists = target.is_dir()
    scratch = _beside(target / "tables" if exists else target)
    try:
        scratch.mkdir()
        yield scratch
        new = sorted(scratch.iterdir())
        for file in new:
            _flush(file)
        if exists:
            _swap(target, list(old), new, scratch / "earlier")
        else:
            scratch.rename(target)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot write: {getattr(error, 'strerror', None) or error}", path) from error
    finally:
        if not (scratch / "earlier").exists():  # else it holds the only copy of some file
            shutil.rmtree(scratch, ignore_errors=True)


def _swap(folder: Path, old: list[str], new: list[Path], earlier: Path) -> None:
    """Move the `old` files to the backup `earlier` and the `new` ones into the folder. Undo on failure."""
    moves = [(folder / name, earlier / name) for name in old] + [(file, folder / file.name) for file in new]
    earlier.mkdir()
    done = []
    try:
        for source, destination in moves:
            if source in new and (earlier / source.name).is_file():
                shutil.copymode(earlier / source.name, source)
            done.append((source, destination))
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(done):
            if not os.path.lexists(source):
                destination.rename(source)
        earlier.rmdir()
        raise
    earlier.rename(earlier.with_name("replaced"))
