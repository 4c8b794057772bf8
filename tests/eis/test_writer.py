"""The writer of submissions: its header, its categories, and what it leaves out."""

import pytest

import moves_etl
from moves_etl import BlockedError, InputError
from tests import support
from tests.eis.inventories import convert, inventory, validate

MOVES = {"origin": "moves", "model_name": "MOVES", "model_version": "MOVES5.0.0", "method": "", "year": 2022}
CAR, DIGGER, TUG = (MOVES | {"scc": scc} for scc in ("2201210080", "2270002036", "2270008005"))


def texts(root, name):
    return [node.text for node in root.iter(f"{{*}}{name}")]


@pytest.mark.parametrize(("version", "flow"), [("2.0", "CERS_v2"), ("1.2", "EIS_v1_0")])
def test_moves_output_becomes_an_onroad_submission(version, flow, tmp_path, parse):
    convert(inventory(CAR | {"emissions": 1 / 3}), tmp_path / "out.zip", cers_version=version, comment="Draft")
    root = parse(tmp_path / "out.zip", version)
    expected = {
        "AuthorName": ["demo"],
        "OrganizationName": ["NYDEC"],
        "DataFlowName": [flow],
        "PropertyValue": ["QA", "Onroad"],
        "EmissionsYear": ["2022"],
        "ModelVersion": ["MOVES5.0.0"],
        "SubmittalComment": ["Draft"],
        "TotalEmissions": ["0.33333333"],
        "EmissionCalculationMethodCode": [],
    }
    assert {name: texts(root, name) for name in expected} == expected


@pytest.mark.slow
def test_each_category_gets_a_file_with_its_own_locations(tmp_path, parse):
    rows = [CAR | {"location_comment": "Roads"}, DIGGER | {"county": "36107"}, CAR | {"scc": "2201990080"}]
    report = convert(inventory(*rows), tmp_path / "out.zip")
    onroad, nonroad = parse(tmp_path / "out-onroad.zip"), parse(tmp_path / "out-nonroad.zip")
    assert texts(onroad, "SourceClassificationCode") == ["2201210080", "2201990080"]
    assert (texts(onroad, "LocationComment"), texts(nonroad, "StateAndCountyFIPSCode")) == (["Roads"], ["36107"])
    assert set(report.profiles) == {"onroad", "nonroad"}


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{"category": "nonpoint"}, {"writer": "eis-nonpoint"}])
def test_nonpoint_on_request_blocks_an_onroad_scc_and_has_a_method_and_no_model(choice, tmp_path, parse):
    with pytest.raises(BlockedError, match=r"eis\.category: The SCC 2201210080 is Onroad"):
        convert(inventory(CAR), tmp_path / "out.zip", **choice)
    report = convert(inventory(CAR | {"scc": "2501060100", "year": 2011}), tmp_path / "out.zip", **choice)
    root = parse(tmp_path / "out.zip")
    assert texts(root, "PropertyValue") + texts(root, "EmissionCalculationMethodCode") == ["QA", "Nonpoint", "8"]
    assert texts(root, "Model") == []
    assert [check.id for check in report.checks if check.status == "failed"] == []


def test_what_eis_does_not_take_from_moves_is_dropped_and_accounted_for(tmp_path, parse):
    rows = [DIGGER, DIGGER | {"period": "W", "emissions": 2}, TUG | {"emissions": 3}]
    report = convert(inventory(*rows), tmp_path / "out.zip")
    root = parse(tmp_path / "out.zip")
    assert texts(root, "SourceClassificationCode") + texts(root, "ReportingPeriodTypeCode") == ["2270002036", "A"]
    assert {line.period: (line.read, line.written) for line in report.ledger} == {"A": (13, 10), "W": (2, 0)}
    assert [check.id for check in report.checks if check.status == "failed"] == ["eis.airport"]
    assert len(report.notices) == 2


@pytest.mark.slow
def test_activity_without_emissions_is_left_out_for_moves_and_reported_for_a_table(tmp_path, parse):
    idle = {"scc": "2209210080", "table": "periods"}
    convert(inventory(CAR, CAR | idle), tmp_path / "out.zip")
    assert texts(parse(tmp_path / "out.zip"), "SourceClassificationCode") == ["2201210080"]
    with pytest.raises(BlockedError, match="383"):
        convert(inventory({}, idle), tmp_path / "out.zip")


@pytest.mark.slow
def test_a_table_is_trimmed_when_converted_but_validated_as_it_is(tmp_path, parse):
    data = inventory({"method": ""}, {"method": "", "period": "W"})
    assert {check.id for check in validate(data).checks if check.blocks} == {"364", "486"}
    convert(data, tmp_path / "out.xml")
    assert texts(parse(tmp_path / "out.xml"), "ReportingPeriodTypeCode") == ["A"]


@pytest.mark.slow
def test_a_submission_is_neither_split_nor_rounded_nor_trimmed(tmp_path, parse):
    header = {"origin": "submission", "category": "Nonpoint", "user_id": "jo", "submission_type": "Production"}
    data = inventory(header | {"emissions": 0.123456789012}, {"scc": TUG["scc"]})
    convert(data, tmp_path / "out.xml", user_id=None, category="Nonpoint", waive=["eis.category"])
    root = parse(tmp_path / "out.xml")
    assert texts(root, "TotalEmissions") == ["0.123456789012", "10"]
    assert texts(root, "UserIdentifier") + texts(root, "PropertyValue") == ["jo", "Production", "Nonpoint"]


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes(tmp_path):
    convert(inventory(CAR, CAR | {"pollutant": "CO"}), tmp_path / "out.zip")
    first = (tmp_path / "out.zip").read_bytes()
    convert(inventory(CAR | {"pollutant": "CO"}, CAR), tmp_path / "out.zip")
    assert (tmp_path / "out.zip").read_bytes() == first


def test_mixed_moves_versions_are_not_named(tmp_path, parse):
    report = convert(inventory(CAR, CAR | {"county": "36107", "model_version": "MOVES4.0.1"}), tmp_path / "out.zip")
    assert texts(parse(tmp_path / "out.zip"), "ModelVersion") == []
    assert "eis.model_version" in report.notices[0]


@pytest.mark.slow
def test_a_detail_column_is_noticed_and_never_summed(tmp_path):
    assert "road_type" in convert(inventory(CAR | {"road_type": 2}), tmp_path / "out.zip").notices[0]
    with pytest.raises(BlockedError, match=r"eis\.duplicate"):
        convert(inventory(CAR | {"road_type": 2}, CAR | {"road_type": 3}), tmp_path / "out.zip")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ([{}], {"user_id": None, "program_system_code": None}, "--user-id and --program-system-code"),
        ([{"year": ""}], {}, "--year"),
        ([{}], {"year": 2020}, "2020 was asked for, but the source is of 2017"),
        ([{}, {"county": "36107", "year": 2018}], {}, "2017 and 2018"),
        ([{"author": "A"}, {"county": "36107", "author": "B"}], {}, "'A' and 'B'.*--author"),
        ([{"category": "Point"}], {}, "holds point sources"),
    ],
)
def test_an_unsettled_header_is_refused_and_leaves_no_file(rows, options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        convert(inventory(*rows), tmp_path / "out.zip", **options)
    assert not (tmp_path / "out.zip").exists()


def test_blocked_data_reports_as_blocked_even_without_a_user_id(tmp_path):
    with pytest.raises(BlockedError, match="187"):
        convert(inventory(CAR | {"scc": ""}), tmp_path / "out.zip", user_id=None)


@pytest.mark.slow
def test_years_that_differ_between_batches_block(tmp_path, monkeypatch):
    monkeypatch.setattr("moves_etl.pipeline.spool.BATCH_ROWS", 1)
    with pytest.raises(BlockedError, match=r"eis\.year"):
        convert(inventory({}, {"county": "36107", "year": 2018}), tmp_path / "out.zip")


@pytest.mark.slow
@pytest.mark.parametrize(("year", "kept"), [(2023, True), (2025, False)])
def test_off_highway_trucks_are_point_sources_from_2025(year, kept, tmp_path):
    cells = [support.NONROAD | {"yearID": year, "SCC": scc} for scc in ("2270002051", "2270002036")]
    rows = [row for cell in cells for row in support.days(**cell)]
    source = support.csv_folder(tmp_path / "out", rows, runs=[support.run(period="Day", models="nonroad")])
    report = moves_etl.convert(
        source, tmp_path / "o.xml", options={"eis.user_id": "a", "eis.program_system_code": "NYDEC"}
    )
    assert "2270002051" in report.check("eis.airport").headline
    assert ("2270002051" in {key[1] for key in support.submitted(tmp_path / "o.xml")}) == kept
