"""The one place where the bytes of a text file become text."""

import codecs
import gzip
import zlib
from pathlib import Path

from chp.case import limits
from chp.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text, gzipped or not. A code page cannot be told from the bytes, so it must be named."""
    try:
        with path.open("rb") as file:
            zipped = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if zipped else path.open("rb") as stream:
            size = 0
            # Count first, so that a bomb is never held in memory.
            while size <= limits.TEXT_BYTES and (block := stream.read(2**20)):
                size += len(block)
            if size > limits.TEXT_BYTES:
                raise InputError(f"the text is larger than the limit of {limits.TEXT_BYTES:,} bytes", path)
            stream.seek(0)
            raw = stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read: {getattr(error, 'strerror', None) or error}", path) from error
    return _decode(raw, encoding, path)


def _decode(raw: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:2].count(0) == 1:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    codec = marked or encoding or "utf-8"
    try:
        # One folder may mix files. Text in a one-byte code page is hardly ever valid UTF-8.
        if not marked and len(bytes(range(128, 256)).decode(codec, "replace")) == 128 and _is_utf8(raw):
            codec = "utf-8"
        return raw.decode(codec).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec, "replace").count("\n") + 1
        byte = error.object[error.start]
        raise InputError(
            f"line {line} is not {codec.upper()} (byte 0x{byte:02x}). Save the file as UTF-8, "
            "or name its code page, as in --encoding cp1252",
            path,
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(f"unknown encoding '{encoding}'", path) from error


def _is_utf8(raw: bytes) -> bool:
    return not raw.isascii() and raw.decode(errors="ignore").encode() == raw
