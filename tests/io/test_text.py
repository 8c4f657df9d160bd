"""From bytes to text."""

import gzip

import pytest

from chp.case import limits
from chp.errors import InputError
from chp.io import pglib
from chp.io.text import read_text

TEXT = "name\nLiège €\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("named", [None, "cp1252"])
def test_unicode_is_recognised(tmp_path, pack, codec, named):
    (tmp_path / "file").write_bytes(pack(TEXT.encode(codec)))
    assert read_text(tmp_path / "file", named) == TEXT


@pytest.mark.parametrize(("codec", "text"), [("cp1252", TEXT), ("cp1251", "a\nЛюди"), ("gbk", "a\n电厂")])
def test_a_code_page_must_be_named(tmp_path, codec, text):
    (tmp_path / "file").write_bytes(text.encode(codec))
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*--encoding"):
        read_text(tmp_path / "file")
    assert read_text(tmp_path / "file", codec) == text


@pytest.mark.parametrize("codec", ["klingon", "hex", "undefined", "\0"])
def test_an_unknown_encoding(tmp_path, codec):
    (tmp_path / "file").write_text("a")
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(tmp_path / "file", codec)


def test_a_gzip_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TEXT_BYTES", 10**6)
    (tmp_path / "file").write_bytes(gzip.compress(b" " * 10**7))
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "file")


@pytest.mark.parametrize(
    ("text", "message"), [("[" * 100_000, "nested deeper"), ('{"\\ud800": 1}', "not valid Unicode")]
)
def test_json_that_python_cannot_hold(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=message):
        pglib.read(tmp_path / "file")
