"""From bytes to text."""

import gzip

import pytest

from chp.case import limits
from chp.errors import InputError, InputWarning
from chp.io import json_text
from chp.io.text import read_text

pytestmark = pytest.mark.filterwarnings("error::chp.errors.InputWarning")

TEXT = "name\nLiège €\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("named", [None, "cp1252"])
def test_unicode_is_recognised(tmp_path, pack, codec, named):
    (tmp_path / "file").write_bytes(pack(TEXT.encode(codec)))
    assert read_text(tmp_path / "file", named) == TEXT


@pytest.mark.parametrize(
    "name",
    [
        "Liège €",
        "São João",
        "Conceição",
        "Jänschwalde",
        "Ål",
        "à côté",
        "Þórisvatn",
        "Hyötyää",
        "£5 per m³",
        "L\u2019Œuf",
    ],
)
def test_western_text_is_read_and_said_to_be_a_guess(tmp_path, name):
    (tmp_path / "file").write_bytes(f"name\n{name}\n".encode("cp1252"))
    with pytest.warns(InputWarning, match=r"file: line 2 is not UTF-8.*Western.*--encoding cp1252"):
        assert read_text(tmp_path / "file") == f"name\n{name}\n"
    assert read_text(tmp_path / "file", "cp1252") == f"name\n{name}\n"


@pytest.mark.parametrize(
    ("codec", "name"),
    [
        ("cp1251", "Люди"),
        ("cp1251", "ГЭС 1"),
        ("cp1253", "Λαύριο"),
        ("cp1250", "Bełchatów"),
        ("cp1250", "Łódź"),
        ("cp1255", "חדרה"),
        ("gbk", "电厂"),
        ("gbk", "风 2"),
        ("big5", "台中電廠"),
        ("cp932", "東京"),
        ("cp932", "ガス"),
        ("cp949", "고리"),
        ("cp850", "Lünen"),
    ],
)
def test_another_code_page_must_be_named(tmp_path, codec, name):
    (tmp_path / "file").write_bytes(f"a\n{name}".encode(codec))
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*--encoding"):
        read_text(tmp_path / "file")
    assert read_text(tmp_path / "file", codec) == f"a\n{name}"


@pytest.mark.parametrize(
    ("content", "named"),
    [("Liège,".encode() + b"N\xeemes", None), (b"ab\x02\xe8", None), (b"Li\xe8ge", "utf-8")],
)
def test_nothing_is_guessed_of_mixed_text_or_binary_data_or_against_a_named_encoding(
    tmp_path, content, named
):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match="is not UTF-8"):
        read_text(tmp_path / "file", named)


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
        json_text.load(tmp_path / "file", None)
