import pytest

import moves_etl
from tests.support import WHOLE, csv_folder, emission, submission, submitted

PIPELINE = """version = 1
[[read]]
source = "runs/*"
[[transform]]
plugin = "adjust"
table = "double.csv"
[[transform]]
plugin = "adjust"
table = "less.csv"
[check]
waive = { "moves.negative" = "Known" }
[[write]]
plugin = "eis"
path = "out/onroad.zip"
user_id = "${EIS_USER}"
program_system_code = "NYDEC"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_start_at_the_file_and_transforms_keep_their_order(tmp_path, monkeypatch, encoding):
    for county in (36023, 36109):
        rows = [emission(tons, countyID=county, modelYearID=2010 + tons, **WHOLE) for tons in (6, -1)]
        csv_folder(tmp_path / "runs" / str(county), rows)
    (tmp_path / "double.csv").write_text("county,factor\n36109,2\n")
    (tmp_path / "less.csv").write_text("county,pollutant,subtract,unit\n36109,NOX,1,TON\n")
    (tmp_path / "p.toml").write_text(PIPELINE, encoding=encoding, newline="\r\n")
    monkeypatch.setenv("EIS_USER", "demo")
    report = moves_etl.run(tmp_path / "p.toml")
    out = tmp_path / "out" / "onroad.zip"
    assert {key[0]: tons for key, tons in submitted(out).items()} == {"36023": 5, "36109": 9}
    assert submission(out).findtext(".//{*}UserIdentifier") == "demo"
    assert report.check("moves.negative").waivers[0].reason == "Known"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2", "Upgrade"),
        ("version = 1", 'version = "1"', "no quotes"),
        ("[check]", "[checks]", "Did you mean 'check'"),
        ("waive =", "wave =", "Did you mean 'waive'"),
        ("user_id", "userid", "Did you mean 'user_id'"),
        ("source =", "sorce =", "has no source"),
        ("[[read]]", "[read]", "double brackets"),
        ("EIS_USER", "ABSENT", "ABSENT is not set"),
        ("runs/*", "C:\\Users\\runs", "single quotes"),
        ('"moves.negative" = "Known"', 'moves.negative = "Known"', "in quotes"),
        ('"Known"', '""', "needs a reason"),
        ('"Known"', "[" * 5000, "nested"),
    ],
)
def test_a_mistake_is_named(cli, tmp_path, monkeypatch, old, new, words):
    monkeypatch.setenv("EIS_USER", "demo")
    (tmp_path / "p.toml").write_text(PIPELINE.replace(old, new))
    result = cli("run", tmp_path / "p.toml")
    assert result.exit_code == 2
    assert words in result.stderr
