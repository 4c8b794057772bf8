"""A file that EIS may reject, or lose data by, does not reach Production."""

import json

import pytest

import moves_etl
from moves_etl import BlockedError, InputError
from moves_etl.host.registry import Registry
from moves_etl_eis.codes.reference import Codes
from moves_etl_eis.writer import EisWriter
from tests.eis.inventories import convert, inventory

UNCONFIRMED = {
    "eis.agency": ({}, {"program_system_code": "NYDEX"}),
    "eis.open-year": ({"year": 2005}, {}),
    "90": ({"scc": "2999999999", "year": 2022}, {}),
    "25": ({"county": "", "tribe": "000"}, {}),
    "614": ({"emissions_type": "Q"}, {}),
    "522": ({"excluded_type": "TOWN", "excluded_area": "1"}, {"cers_version": "1.2"}),
}
PIPELINE = """
version = 1
[[read]]
source = "in.csv"
[[write]]
path = "out.zip"
user_id = "demo"
program_system_code = "{agency}"
[publish]
directory = "exports"
[check]
levels = {{ {levels} }}
"""


@pytest.mark.slow
@pytest.mark.parametrize("id", UNCONFIRMED)
def test_what_our_lists_cannot_vouch_for_is_tried_in_qa_and_never_reaches_production_unwaived(id, tmp_path):
    (row, options), qa, production = UNCONFIRMED[id], tmp_path / "qa.zip", tmp_path / "production.zip"
    with pytest.raises(BlockedError) as caught:
        convert(inventory(row), production, submission_type="Production", **options)
    assert [check.id for check in caught.value.report.failures] == [id]
    assert convert(inventory(row), qa, **options).check(id).level == "warning"
    assert moves_etl.validate(qa).status == "passed"
    with pytest.raises(InputError, match=f"for QA only: see its report under {id}"):
        EisWriter.promote_file(qa, production)
    convert(inventory(row), qa, waive=[id], **options)
    EisWriter.promote_file(qa, production)
    assert moves_etl.validate(production, options={"check.waive": id}).submission_type == "Production"


def test_the_lists_that_leave_doubt_are_those_tried_above():
    index = Codes().table("index")
    doubtful = set(index.filter(index["partial"] | index["ages"])["list"])
    assert doubtful == {"program_system", "scc", "tribe", "emissions_type", "excluded_type"}


def test_an_unknown_agency_gets_the_nearest_code(tmp_path):
    with pytest.raises(BlockedError, match="Did you mean NYDEC"):
        convert(inventory({}), tmp_path / "a.zip", program_system_code="nydex", submission_type="Production")


@pytest.fixture
def publish(tmp_path):
    """Publishes 10 tons of each pollutant. Only the checks of EIS compare one export with another."""
    levels = ", ".join(f'"{id}" = "off"' for id in Registry().all("checks") if id.startswith("change"))

    def run(*pollutants, agency="NYDEC"):
        rows = [f"36109,2401001000,2022,A,{pollutant},10,TON" for pollutant in pollutants]
        (tmp_path / "in.csv").write_text("\n".join(["county,scc,year,period,pollutant,emissions,unit", *rows]))
        (tmp_path / "job.toml").write_text(PIPELINE.format(agency=agency, levels=levels))
        return moves_etl.run(tmp_path / "job.toml")

    return run


def promoted(cli, folder):
    return [bool(run["promoted"]) for run in json.loads(cli("exports", "list", folder / "job.toml", "--json").stdout)]


def test_an_export_from_an_unknown_agency_is_not_promoted(publish, cli, tmp_path):
    publish("VOC", agency="NYDEX")
    result = cli("exports", "promote", tmp_path / "job.toml")
    assert (result.exit_code, "eis.agency" in result.stderr, promoted(cli, tmp_path)) == (2, True, [False])


@pytest.mark.slow
def test_a_night_that_would_erase_a_promoted_pollutant_is_blocked(publish, cli, tmp_path):
    publish("VOC", "NH3")
    cli("exports", "promote", tmp_path / "job.toml")
    with pytest.raises(BlockedError, match=r"eis\.erased: .*10 tons of NH3"):
        publish("VOC")


@pytest.mark.slow
def test_an_export_that_was_checked_before_a_promotion_is_held_to_it(publish, cli, tmp_path):
    publish("VOC")
    publish("VOC", "NH3")
    publish("VOC", "NH3", "CO")
    assert cli("exports", "promote", tmp_path / "job.toml", "2").exit_code == 0
    result = cli("exports", "promote", tmp_path / "job.toml", "1")
    assert (result.exit_code, "-0002: NH3" in result.stderr) == (1, True), result.output
    assert cli("exports", "promote", tmp_path / "job.toml", "3").exit_code == 0
    assert promoted(cli, tmp_path) == [False, True, True]
