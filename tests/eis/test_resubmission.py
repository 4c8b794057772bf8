"""What a submission does to the one that EIS holds."""

import pytest

from moves_etl import BlockedError, InputError
from moves_etl.pipeline import spool
from tests.eis.inventories import convert, inventory
from tests.support import submitted

CAR = {"origin": "moves", "model_name": "MOVES", "model_version": "MOVES5.0.0", "year": 2022, "scc": "2201210080"}
DIESEL, DIGGER = CAR | {"scc": "2202210080", "emissions": 3}, CAR | {"scc": "2270002036"}
CO, OZONE, ALBANY = (
    CAR | {"pollutant": "CO", "emissions": 7},
    CAR | {"period": "O3D", "emissions": 0.03},
    CAR | {"county": "36001"},
)


@pytest.fixture(scope="module")
def submit(tmp_path_factory):
    """Gives a folder with the Production files of some rows. Each submission is written once."""
    folders = {}

    def write_once(rows):
        if repr(rows) not in folders:
            folders[repr(rows)] = tmp_path_factory.mktemp("sent")
            convert(inventory(*rows), folders[repr(rows)] / "old.zip", submission_type="Production")
        return folders[repr(rows)]

    return write_once


@pytest.fixture
def resubmit(submit, tmp_path, monkeypatch):
    def convert_again(old, new, **options):
        options = {"submitted": str(submit(old))} | options
        with monkeypatch.context() as patch:
            patch.setattr(spool, "BATCH_ROWS", 1)
            return convert(inventory(*new), tmp_path / "new.zip", **options)

    return convert_again


def list_findings(report, id):
    return sorted((f.county, f.scc, f.period, f.message.rpartition(": ")[2]) for f in report.check(id).findings)


def deletions(root):
    return [
        (
            node.getparent().getparent().findtext("{*}StateAndCountyFIPSCode"),
            node.getparent().findtext("{*}SourceClassificationCode"),
            node.findtext("{*}ReportingPeriodTypeCode"),
        )
        for node in root.iter("{*}DeleteReportingPeriod")
    ]


def test_the_report_says_what_is_erased_and_what_stays(resubmit, tmp_path, parse):
    tioga = CAR | {"county": "36107"}
    report = resubmit([CAR, CO, OZONE, DIESEL, ALBANY, tioga], [CAR, tioga], waive=["eis.erased"])
    assert list_findings(report, "eis.erased") == [
        ("36109", "2201210080", "A", "7 tons of CO."),
        ("36109", "2201210080", "O3D", "0.03 tons of NOX."),
    ]
    assert list_findings(report, "eis.left-behind") == [
        ("36001", "2201210080", "A", "10 tons of NOX."),
        ("36109", "2202210080", "A", "3 tons of NOX."),
    ]
    notice = "This submission leaves behind in EIS 2 records of 2 locations: 13 tons of NOX in period A (Annual)."
    assert notice in report.notices
    assert deletions(parse(tmp_path / "new.zip")) == []


@pytest.mark.slow
@pytest.mark.parametrize(("lost", "words"), [(CO, "7 tons of CO"), (OZONE, "0.03 tons of NOX")])
def test_a_resubmission_that_erases_is_not_written(lost, words, resubmit, tmp_path):
    with pytest.raises(BlockedError, match=f"eis.erased: .*{words}"):
        resubmit([CAR, lost], [CAR])
    assert not (tmp_path / "new.zip").exists()


PAINT = {"pollutant": "VOC", "year": 2022}
GENERAL, DETAILED = [PAINT | {"scc": "2401001000"}], [PAINT | {"scc": scc} for scc in ("2401001001", "2401001050")]


@pytest.mark.slow
@pytest.mark.parametrize("delete_stale", [False, True])
@pytest.mark.parametrize(("old", "new", "tons"), [(GENERAL, DETAILED, 10), (DETAILED, GENERAL, 20)])
def test_general_and_detailed_sccs_replace_each_other(old, new, tons, delete_stale, resubmit, tmp_path, parse):
    report = resubmit(old, new, delete_stale=delete_stale)
    assert [report.check(f"eis.{id}").count for id in ("erased", "left-behind", "deleted")] == [0, 0, 0]
    assert any("general SCC" in notice and f"{tons} tons of VOC" in notice for notice in report.notices)
    assert deletions(parse(tmp_path / "new.zip")) == []


@pytest.mark.slow
def test_a_pollutant_that_only_the_replaced_scc_had_is_erased(resubmit):
    with pytest.raises(BlockedError, match=r"eis\.erased: .*2401001000.*2 tons of 108883"):
        resubmit([*GENERAL, GENERAL[0] | {"pollutant": "108883", "emissions": 2}], DETAILED)


@pytest.mark.slow
def test_a_general_scc_stays_in_a_county_that_gets_no_detailed_one(resubmit):
    report = resubmit([*GENERAL, GENERAL[0] | {"county": "36107"}], DETAILED)
    assert list_findings(report, "eis.left-behind") == [("36107", "2401001000", "A", "10 tons of VOC.")]


@pytest.mark.slow
def test_deletions_are_written_once_each_in_their_own_category(resubmit, tmp_path, parse):
    old = [CAR, CO, OZONE, DIESEL, ALBANY, ALBANY | {"pollutant": "CO"}, DIGGER, DIGGER | {"county": "36123"}]
    report = resubmit(old, [CAR, CAR | {"county": "36107"}, DIGGER], delete_stale=True, waive=["eis.erased"])
    assert deletions(parse(tmp_path / "new-onroad.zip")) == [
        ("36001", "2201210080", "A"),
        ("36109", "2201210080", "O3D"),
        ("36109", "2202210080", "A"),
    ]
    assert deletions(parse(tmp_path / "new-nonroad.zip")) == [("36123", "2270002036", "A")]
    assert submitted(tmp_path / "new-nonroad.zip") == {("36109", "2270002036", "A", "NOX"): 10}
    assert [report.check(f"eis.{id}").count for id in ("erased", "left-behind", "deleted")] == [1, 0, 4]


@pytest.mark.slow
@pytest.mark.parametrize("batch_rows", [1, 1000])
@pytest.mark.parametrize("delete_stale", [False, True])
def test_joined_sources_lose_only_what_is_no_longer_sent(
    batch_rows, delete_stale, submit, tmp_path, parse, monkeypatch
):
    paint = GENERAL[0] | {"origin": "table", "source": "paint.csv"}
    kept = [row | {"county": county} for row in (CAR, DIGGER, paint) for county in ("36107", "36109")]
    gone = {"onroad": DIESEL, "nonroad": DIGGER | {"scc": "2270002066"}, "nonpoint": paint | {"scc": "2401005000"}}
    sent = submit([row | {"origin": "table"} for row in (*kept, *gone.values())])
    sources = sorted(submit([row | {"origin": "table"} for row in kept]).iterdir())
    monkeypatch.setattr(spool, "BATCH_ROWS", batch_rows)
    report = convert(sources, tmp_path / "new.zip", submitted=str(sent), delete_stale=delete_stale)
    assert list_findings(report, "eis.deleted" if delete_stale else "eis.left-behind") == [
        ("36109", "2202210080", "A", "3 tons of NOX."),
        ("36109", "2270002066", "A", "10 tons of NOX."),
        ("36109", "2401005000", "A", "10 tons of VOC."),
    ]
    for category, row in gone.items():
        assert deletions(parse(tmp_path / f"new-{category}.zip")) == [("36109", row["scc"], "A")] * delete_stale


@pytest.mark.slow
def test_a_state_that_has_gone_gets_a_file_of_deletions(resubmit, tmp_path, parse):
    resubmit([CAR, CAR | {"county": "09011"}], [CAR], delete_stale=True, split_by_state=True)
    assert deletions(parse(tmp_path / "new-09.zip")) == [("09011", "2201210080", "A")]


@pytest.mark.slow
def test_the_same_records_pass_and_routine_is_the_unstated_type(resubmit, tmp_path, parse):
    report = resubmit([CAR | {"operating_type": "R"}], [CAR | {"emissions": 2}], delete_stale=True)
    assert {report.check(f"eis.{id}").status for id in ("erased", "left-behind", "deleted")} == {"passed"}
    assert deletions(parse(tmp_path / "new.zip")) == []


def test_a_deletion_of_the_source_is_not_repeated(resubmit, tmp_path, parse):
    resubmit([CAR, DIESEL], [CAR, DIESEL | {"table": "deletions"}], delete_stale=True)
    assert deletions(parse(tmp_path / "new.zip")) == [("36109", "2202210080", "A")]


@pytest.mark.slow
def test_a_category_that_is_not_sent_stays_and_is_never_cleared(resubmit):
    assert list_findings(resubmit([CAR, DIGGER], [CAR]), "eis.left-behind") == [
        ("36109", "2270002036", "A", "10 tons of NOX.")
    ]
    with pytest.raises(InputError, match="clear that whole category"):
        resubmit([CAR, DIGGER], [CAR], delete_stale=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new", "options", "words"),
    [
        (CAR | {"year": 2023}, {}, "is of 2022, and this submission is of 2023"),
        (CAR, {"program_system_code": "CTBAM"}, "sent by NYDEC"),
        (CAR, {"delete_stale": True, "cers_version": "1.2"}, "needs CERS 2.0"),
        (CAR, {"delete_stale": True, "submitted": None}, "needs the files last sent"),
        (CAR, {"submitted": "absent.zip"}, "not a file or folder"),
    ],
)
def test_what_cannot_be_compared_stops_the_job(resubmit, tmp_path, new, options, words):
    with pytest.raises(InputError, match=words):
        resubmit([CAR], [new], **options)
    assert not (tmp_path / "new.zip").exists()


def test_two_files_with_one_county_and_scc_are_refused(submit, resubmit):
    both = f"{submit([CAR])},{submit([CAR, CO])}"
    with pytest.raises(InputError, match="both hold SCC 2201210080 of 36109"):
        resubmit([CAR], [CAR], submitted=both)


@pytest.mark.slow
def test_deletions_pass_the_gate_so_retired_codes_need_a_waiver(tmp_path, parse):
    retired = CAR | {"scc": "2201001110", "county": "12025"}
    convert(inventory(CAR, retired), tmp_path / "old.zip", category="Onroad", waive=["90", "460", "23"])
    options = {"submitted": str(tmp_path / "old.zip"), "delete_stale": True}
    with pytest.raises(BlockedError, match="retired"):
        convert(inventory(CAR), tmp_path / "new.zip", **options)
    convert(inventory(CAR), tmp_path / "new.zip", waive=["90@2201001110", "23@12025"], **options)
    assert deletions(parse(tmp_path / "new.zip")) == [("12025", "2201001110", "A")]


@pytest.mark.slow
def test_a_total_far_from_the_last_submission_warns(tmp_path):
    convert(inventory({}, {"pollutant": "CO"}), tmp_path / "last.xml", submission_type="Production")
    new = inventory({"emissions": 25}, {"pollutant": "CO", "emissions": 15})
    report = convert(new, tmp_path / "new.xml", submitted=str(tmp_path / "last.xml"))
    assert [finding.message.partition(" in ")[0] for finding in report.check("eis.changed").findings] == [
        "NOX is 25 tons, and was 10"
    ]
