"""The one place where the bytes of a text file become text."""

import codecs
import gzip
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from chp.case import limits
from chp.errors import InputError, warn

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

_WESTERN = "cp1252"
_ACCENTED = "À-ÖØ-öø-ÿŒœŠšŽžŸ"
_LETTER = f"A-Za-z{_ACCENTED}"
_SYMBOL = "¡¢£¥§©ª±³µ¶¹º¼½¾¿÷"
_RAISED = "°²·\xb4"  # these may stand within a word
_NOT_PLAIN = _ACCENTED + _SYMBOL + _RAISED
_RARE = b"\x83\x86\x87\x88\x89\x8b\x98\x9b\xa4\xa6\xa8\xac\xaf\xb8".decode(_WESTERN)  # daggers, loose accents
# What other scripts and binary data look like when they are read as Western text.
_NOT_WESTERN = re.compile(
    "|".join(
        (
            # A control character, an undefined byte, or a sign that Western tables hardly use.
            rf"[\x00-\x08\x0b\x0e-\x1f\x7f\ufffd{_RARE}]",
            # Four characters in a row, or a whole word, without a plain letter.
            r"([^\x00-\x7f])(?!\1)[^\x00-\x7f\xa0]{3}",
            f"(?<![{_LETTER}])(?=[{_RAISED}{_SYMBOL}]?[{_ACCENTED}])[{_NOT_PLAIN}]{{2,9}}(?![{_LETTER}])",
            # A sign in the place of a letter.
            f"[{_LETTER}][{_SYMBOL}][{_LETTER}]|[£¥][{_ACCENTED}]",
        )
    )
)


class TextOptions(NamedTuple):
    """The arguments of `chp.read` that settle what a text file may leave ambiguous."""

    encoding: str | None = None
    date_order: str | None = None
    decimal: str | None = None


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a file, gzipped or not. Without `encoding` it is Unicode, or else cp1252 with a warning."""
    try:
        with path.open("rb") as file:
            is_zipped = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            stream, size = gzip.GzipFile(fileobj=file) if is_zipped else file, 0
            # Count first, so that a gzip bomb is never held in memory.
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
    marked = _unicode_form(raw)
    codec = marked or encoding or "utf-8"
    try:
        # One folder may mix files. Text in a one-byte code page is hardly ever valid UTF-8.
        if not marked and len(bytes(range(128, 256)).decode(codec, "replace")) == 128 and _is_utf8(raw):
            codec = "utf-8"
        return raw.decode(codec).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec, "replace").count("\n") + 1
        fault = f"line {line} is not {codec.upper()} (byte 0x{error.object[error.start]:02x})"
        if marked or encoding or not _looks_western(raw):
            fix = "Save the file as UTF-8, or name its code page, as in --encoding cp1251"
            raise InputError(f"{fault}. {fix}", path) from error
        warn(
            f"{fault}, so the file was read in Windows' Western code page, {_WESTERN}. Check its accented "
            f"names, then save it as UTF-8 or name its code page, as in --encoding {_WESTERN}",
            path,
        )
        return raw.decode(_WESTERN)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"unknown encoding '{encoding}'", path) from error


def _unicode_form(raw: bytes) -> str | None:
    """Return the codec shown by a byte-order mark, or by the zero byte of an ASCII letter in UTF-16."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return marked


def _looks_western(raw: bytes) -> bool:
    # UTF-8 with a stray byte would have its other accents garbled.
    partly_utf8 = re.search(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xef][\x80-\x9f][\x80-\xbf]", raw)
    return not partly_utf8 and not _NOT_WESTERN.search(raw.decode(_WESTERN, "replace"))


def _is_utf8(raw: bytes) -> bool:
    return not raw.isascii() and raw.decode(errors="ignore").encode() == raw
