import pytest

from tests.support import (
    IDENTITY,
    csv_folder,
    emission,
    inventory,
    totals,
)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["state,road_type", "stateID,roadTypeID"])
def test_totals_by_columns(source, by):
    data = inventory(source, totals__by=by)
    assert data["emissions"].sort("road_type", "pollutant").rows() == [
        ("09", 4, 2023, "A", "NOX", 22, "TON"),
        ("09", 4, 2023, "A", "VOC", 0, "TON"),
        ("09", 5, 2023, "A", "NOX", 11, "TON"),
        ("09", 5, 2023, "A", "VOC", 132, "TON"),
    ]


def test_totals_by_year_hold_several_years(tmp_path):
    folder = csv_folder(tmp_path, [emission(1), emission(2, yearID=2030, modelYearID=2025)])
    assert totals(inventory(folder, totals__by="year,model_year"), "year", "model_year") == {
        (2022, None): 1,
        (2030, 2025): 2,
    }


def test_a_planning_table_is_no_submission(cli, source, tmp_path):
    result = cli("convert", source, "-o", tmp_path / "a.zip", "--by", "state", *IDENTITY)
    assert (result.exit_code, "totals" in result.stderr) == (2, True)
