"""Write beside the target, then rename: a failure or a kill never damages an earlier file."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from chp.errors import InputError


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:80]}.{secrets.token_hex(4)}.partial")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find out before a long solve that its result could not be saved."""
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
    """A scratch file that takes the place of `path` once the block has ended well."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = _beside(target)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        raise InputError(f"cannot write: {getattr(error, 'strerror', None) or error}", path) from error
    finally:
        scratch.unlink(missing_ok=True)
