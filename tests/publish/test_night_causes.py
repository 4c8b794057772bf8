"""Why a night's totals changed: on its page, in its message, and between two exports."""

import json
import shutil
from pathlib import Path

import pytest
from lxml import html

import moves_etl
from tests import support

STORED = Path(__file__).parents[2] / "fixtures" / "stored"


def read_section(folder):
    page = html.parse(str(folder / "report.html"))
    assert not page.xpath("//*[contains(@class, 'fault')]")
    (section,) = page.xpath("//section[@id='causes']")
    return section.xpath(".//svg/@aria-label"), " ".join(section.text_content().split())


def drive(agency, tons, miles, version="MOVES5.0.0"):
    rows = [support.emission(tons, **support.WHOLE)], [support.miles(miles)]
    support.csv_folder(agency.folder / "runs" / "36109", *rows, [support.run(masterVersion=version)])


def test_a_blocked_nights_message_gives_the_leading_cause(published_agency, cli, webhook):
    agency = published_agency
    agency.configure(f'[options.notify]\nurls = ["{webhook.url}"]')
    drive(agency, 220, 2e8)  # twice the miles, at 1.1 times the rate
    assert cli("run", agency.pipeline).exit_code == 1
    assert (
        "Leading cause of the change in NOX (Annual): the amount of activity, with +105 of +120 short tons, "
        "led by Tompkins, NY (36109) and Passenger car, gasoline (2201210080)."
    ) in webhook.messages[0]["message"]
    charts, text = read_section(agency.exports / agency.runs()[-1])
    assert charts == [
        "Amount of activity: +105.0; Mix of activity: 0; Emission rate: +15.00; Records added: 0; "
        "Records removed: 0; Whole change: +120.0"
    ]
    assert "from 150.000 to 270.000 short tons" in text and "was" not in text


def test_a_larger_part_that_works_against_the_change_does_not_lead_it(published_agency):
    agency = published_agency
    shutil.rmtree(agency.folder / "runs" / "36023")  # 50 tons
    agency.model(36001, 40.0)
    agency.model(36109, 120.0)
    with pytest.raises(moves_etl.BlockedError) as caught:
        moves_etl.run(agency.pipeline)
    assert "records that were added, with +40 of +10 short tons, led by Albany" in caught.value.report.notices[-1]


def test_a_night_that_is_blocked_before_its_table_is_made_has_causes_too(tmp_path):
    folder = shutil.copytree(STORED / "published-summary-1", tmp_path / "job")
    moves_etl.run(folder / "pipeline.toml")  # the stored export of a summary has no inventory to explain from
    source = folder / "in.csv"
    source.write_text(source.read_text().rpartition("36109")[0])  # its 40 tons of CO
    with pytest.raises(moves_etl.BlockedError) as caught:
        moves_etl.run(folder / "pipeline.toml")
    assert "CO (Annual): records that were removed, with -40 of -40" in caught.value.report.notices[-1]
    (chart,), _ = read_section(Path(caught.value.report.export))
    assert "Records removed: -40.00" in chart


def test_a_blocked_night_without_miles_says_that_it_cannot_tell(published_agency):
    agency = published_agency
    agency.model(36109, 200.0)
    agency.remove_miles()
    with pytest.raises(moves_etl.BlockedError) as caught:
        moves_etl.run(agency.pipeline)
    assert "NOX (Annual): moves-etl cannot tell" in caught.value.report.notices[-1]
    (chart,), _ = read_section(agency.exports / agency.runs()[-1])
    assert "Emission rate: cannot tell" in chart and "Unexplained: +100.0" in chart


@pytest.mark.slow
def test_the_page_and_diff_name_what_else_differs(published_agency, cli):
    agency = published_agency
    first = agency.latest()
    support.write_csv(agency.folder / "control.csv", [{"pollutant": "NOX", "factor": 0.98}])
    codes = agency.folder / "codes"
    shutil.copytree(STORED / "codes-1", codes)
    (codes / "scc.codes.csv").unlink()
    agency.configure('[[transform]]\nplugin = "adjust"\ntable = "control.csv"\n[check]\ncodes = "codes"')
    drive(agency, 100, 1e8, "MOVES5.0.1")
    report = moves_etl.run(agency.pipeline, waive={"moves.versions": "Rerun of one county"})
    assert not any("Leading cause" in notice for notice in report.notices)
    answer = json.loads(cli("diff", first, agency.exports, "--why", "--json").stdout)
    assert answer["causes"][0]["rate"] == pytest.approx(-3)
    differences = {row["subject"]: (row["old"], row["new"]) for row in answer["circumstances"]}
    assert set(differences) == {"MOVES version", "Code lists", "Option adjust.table", "Option codes.directory"}
    assert differences["MOVES version"] == ("MOVES5.0.0", "MOVES5.0.0 and MOVES5.0.1")
    _, text = read_section(agency.latest())
    assert all(f"{subject}: was {old}, now {new}." in text for subject, (old, new) in differences.items())
    assert text.count(": was ") == len(differences)
