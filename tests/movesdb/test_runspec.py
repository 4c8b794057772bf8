"""A RunSpec is read in the encodings that MOVES and editors save it in."""

import pytest

from moves_etl import InputError
from moves_etl.tables.moves.runspec import is_runspec, read_runspec
from tests.synthetic import Run

TEXT = Run(unit="kg").runspec("<description><![CDATA[Doña Ana County, “base” year]]></description>")


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [
        (None, "utf-8"),
        (None, "utf-8-sig"),
        (None, "cp1252"),
        (None, "utf-16"),
        ("UTF-16", "utf-16"),
        ("windows-1252", "cp1252"),
        ("UTF-8", "cp1252"),
    ],
)
def test_any_usual_encoding_is_read_whatever_is_declared(tmp_path, declared, encoding):
    declaration = f'<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    path = tmp_path / "run.mrs"
    path.write_bytes(f"{declaration}\n{TEXT}".encode(encoding))
    assert is_runspec(path)
    runspec = read_runspec(path)
    assert (runspec.facts["mass_unit"], runspec.selected["county"]) == ("Kilograms", {36109})


def test_a_real_runspec_with_a_description_from_windows(shared, tmp_path):
    content = (shared / "samples/tompkins-2022/rs_custom.xml").read_bytes()
    path = tmp_path / "run.mrs"
    path.write_bytes(content.replace(b"</runspec>", "<!-- Doña Ana --></runspec>".encode("cp1252")))
    assert read_runspec(path).selected["county"] == {36109}


def test_bytes_of_no_known_encoding_are_refused_by_name(tmp_path):
    path = tmp_path / "run.mrs"
    path.write_bytes(b"<runspec><description>\x81\x8d</description></runspec>")
    with pytest.raises(InputError, match=r"run\.mrs: .*Save it as UTF-8"):
        read_runspec(path)
