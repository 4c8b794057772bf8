"""Adding controls, regulations and comments from a workbook to MOVES output."""

import pytest

from moves_etl import InputError
from tests import support
from tests.eis.bridge.workbooks import CARS, PERIOD, PROCESS, TRUCKS, save_workbook
from tests.support import IDENTITY, totals


@pytest.fixture
def attach(tmp_path):
    rows = [support.emission(3), support.emission(4, countyID=36107)]
    run = support.csv_folder(tmp_path / "run", rows, [support.miles(), support.miles(countyID=36107)])

    def attached(unmatched="refuse", **sheets):
        return support.inventory(
            run, attach__workbook=save_workbook(tmp_path / "c.xlsx", **sheets), attach__unmatched=unmatched
        )

    return attached


@pytest.mark.slow
def test_attach_gives_a_row_without_a_county_to_all(attach):
    data = attach(
        Regulation=[[*PROCESS, "RegulatoryCode"], [None, CARS, "R1"], [36107, CARS, "R2"]],
        OperatingDetails=[[*PERIOD[1:], "AverageDaysPerWeek"], [CARS, "A", 7]],
        ReportingPeriod=[[*PERIOD, "ReportingPeriodComment"], [36109, CARS, "A", "counted"]],
    )
    assert sorted(data["regulations"]["county", "regulation"].rows()) == [
        ("36107", "R1"),
        ("36107", "R2"),
        ("36109", "R1"),
    ]
    assert data["operating_details"]["county", "days_per_week"].rows() == [("36107", 7), ("36109", 7)]
    assert data["periods"]["activity", "period_comment"].rows() == [(1, None), (1, "counted")]
    assert totals(data, "county") == {"36107": 4, "36109": 3}


@pytest.mark.slow
def test_attach_refuses_a_row_that_matches_nothing(attach):
    rows = [[*PROCESS, "RegulatoryCode"], [36109, CARS, "R1"], [None, TRUCKS, "R2"]]
    with pytest.raises(InputError, match=r"c.xlsx\[Regulation\]:3 .*match no emissions"):
        attach(Regulation=rows)
    assert attach("ignore", Regulation=rows)["regulations"]["regulation"].to_list() == ["R1"]


def test_attach_refuses_an_unreadable_county_rather_than_take_it_for_all(attach):
    with pytest.raises(InputError, match=r"\[Regulation\]!A2"):
        attach(Regulation=[[*PROCESS, "RegulatoryCode"], ["#N/A", CARS, "R1"]])


@pytest.mark.slow
def test_attached_controls_block_an_onroad_file_and_reach_it_when_waived(cli, shared, tmp_path):
    path = save_workbook(
        tmp_path / "c.xlsx",
        ControlApproach=[[*PROCESS, "ControlApproachDescription"], [None, CARS, "Inspections"]],
        ControlMeasure=[[*PROCESS, "ControlMeasureCode"], [None, CARS, 205]],
        ControlPollutant=[
            [*PROCESS, "PollutantCode", "PercentControlMeasureReductionEfficiency"],
            [None, CARS, "NOX", 12.5],
        ],
    )
    words = shared / "samples" / "tompkins-2022", "-o", tmp_path / "a.xml", "--set", f"attach.workbook={path}"
    assert "nothing was written: eis.component." in cli("convert", *words, *IDENTITY).stderr
    result = cli("convert", *words, *IDENTITY, "--waive", "eis.component")
    assert result.exit_code == 0, result.output
    support.assert_valid(tmp_path / "a.xml", shared)
    (control,) = support.submission(tmp_path / "a.xml").iter("{*}ProcessControlApproach")
    assert (control.getparent()[0].text, control.findtext(".//{*}PercentControlMeasuresReductionEfficiency")) == (
        CARS,
        "12.5",
    )
    assert support.submitted(tmp_path / "a.xml")["36109", CARS, "A", "NOX"] == pytest.approx(48.1513, rel=1e-6)
