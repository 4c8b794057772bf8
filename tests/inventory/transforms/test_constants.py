from tests.support import (
    IDENTITY,
    WHOLE,
    csv_folder,
    emission,
    miles,
    submission,
)


def test_constants_reach_the_submission(cli, tmp_path):
    sets = {"method": "2", "comment": "a, b & <c>", "location_comment": "Lake", "activity_year": "2021"}
    words = [word for name, value in sets.items() for word in ("--set", f"constants.{name}={value}")]
    folder = csv_folder(tmp_path / "db", [emission(**WHOLE)], [miles()])
    assert cli("convert", folder, "-o", tmp_path / "c.xml", *IDENTITY, *words).exit_code == 0
    names = "EmissionCalculationMethodCode", "EmissionsComment", "LocationComment", "CalculationDataYear"
    assert [submission(tmp_path / "c.xml").findtext(f".//{{*}}{name}") for name in names] == list(sets.values())
