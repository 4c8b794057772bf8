"""Bytes become text by one library call. These cases hold it to what small tables need."""

import gzip

import pytest

from moves_etl import InputError
from moves_etl.tables.text import decode, detect_encoding, read_line_chunks, read_utf8

# Left to rank the encodings itself, charset_normalizer 3.5 misreads or refuses several of these.
TEXTS = ["Doña Ana", "ñ", "é", "\xa0", "µg/m³", "\u2013", "™", "§ 93.118", "charset=cp1252 é", "a"]
FORMS = ["{}", "county,name\n35013,{}\n", "a,b\n1,{0}\n2,{0}\n", "US,35013" + "," * 43 + "{}\n"]
ASCII_LINES = "35013,2104006000,1.5,\n" * 5000


def read_in_chunks(tmp_path, content, size=4096):
    (tmp_path / "t.csv").write_bytes(content)
    return [chunk.content.decode() for chunk in read_line_chunks(tmp_path / "t.csv", "t.csv", size)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_a_small_text_is_read_rightly(tmp_path, form, encoding):
    for text in map(form.format, TEXTS):
        assert decode(text.encode(encoding), "t.csv") == text
        assert "".join(read_in_chunks(tmp_path, text.encode(encoding))) == text.removesuffix("\n") + "\n"


@pytest.mark.parametrize("text", ["county,name\n35013,\u200b\n", "# charset=cp1252\né", "Ã©", "PM₂.₅", ",,,\xa0,,,"])
def test_valid_utf8_is_never_taken_for_windows_1252(text):
    assert detect_encoding(text.encode()) == "utf_8"


def test_an_empty_file_is_empty_text(tmp_path):
    assert (decode(b"", "t.csv"), read_in_chunks(tmp_path, b"")) == ("", [])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_large_file_comes_in_small_chunks_though_its_only_accent_is_late(tmp_path, encoding, pack):
    text = ASCII_LINES + "35013,2104006000,2.5,Doña Ana\n"
    chunks = read_in_chunks(tmp_path, pack(text.encode(encoding)))
    assert "".join(chunks) == text
    assert all(len(chunk) < 5000 and chunk.endswith("\n") for chunk in chunks)


@pytest.mark.parametrize("size", [64, 1 << 20])
def test_a_file_that_turns_from_utf8_to_windows_1252_is_refused_wherever_it_is_cut(tmp_path, size):
    content = f"Doña Ana\n{ASCII_LINES}".encode() + "Bayamón\n".encode("cp1252")
    with pytest.raises(InputError, match=r"t.csv: the text near .*Bayam.* save each as UTF-8"):
        read_in_chunks(tmp_path, content, size)


@pytest.mark.parametrize("raw", [b"caf\x81", "a,b\n".encode("utf-32"), "a,b\n".encode("utf-32-le")])
def test_any_other_encoding_is_refused(raw):
    with pytest.raises(InputError, match=r"t.csv: this is not text in UTF-8.*Save it as UTF-8"):
        decode(raw, "t.csv")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_needs_no_byte_order_mark(tmp_path, encoding):
    text = "name\nDoña Ana\n"
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert decode(text.encode(encoding), "a.csv") == text
    assert b"".join(read_utf8(tmp_path / "a.csv", "a.csv")).decode() == text
