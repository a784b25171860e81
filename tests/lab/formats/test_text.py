import gzip

import pytest

from lab.errors import BadInput
from lab.formats.text import source as text
from lab.formats.text.source import read_text

TEXT = "source,target\nZürich,São Paulo\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_text(write, encoding, newline, pack):
    assert read_text(write(pack(TEXT.replace("\n", newline).encode(encoding)))).text == TEXT


def test_a_guessed_code_page_is_shown(write):
    (notice,) = read_text(write(TEXT.encode("cp1252"))).notices
    assert "Windows-1252" in notice
    assert "line 2 has 'Zürich'" in notice


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932"), ("北京", "gbk")]
)
def test_other_code_pages_are_refused_until_named(write, refusal, monkeypatch, name, encoding):
    content = f"a\n{name}\n".encode(encoding)
    assert "line 2 is not UTF-8" in refusal(read_text, content)
    monkeypatch.setenv("ROUTERLAB_ENCODING", encoding)
    assert read_text(write(content)).text == f"a\n{name}\n"


def test_one_bad_byte_does_not_garble_a_utf8_file(refusal):
    assert "line 3 is not UTF-8" in refusal(read_text, TEXT.encode() + b"caf\xe9\n")


def test_xml_may_declare_its_encoding(write):
    xml = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    assert read_text(write(xml.encode("iso-8859-2"))).text == xml


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut off"),
        (b"\x1f\x8bnot gzip at all", "damaged"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"some text\nand then \0 a zero", "2: this is not a text file"),
    ],
)
def test_what_is_not_text_is_named(refusal, content, cause):
    assert cause in refusal(read_text, content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_gzip(refusal, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_FILE", 1 << 20)
    assert "limit of 1 MiB" in refusal(read_text, pack(b"a" * (2 << 20)))


def test_a_missing_file_gets_a_suggestion(write):
    with pytest.raises(BadInput, match=r"no such file; did you mean 'links\.csv'"):
        read_text(write("", "links.csv").with_name("link.csv"))
