import pytest
from pytest import approx

from moves_etl import InputError
from moves_etl.domain.vehicles import SOURCE_TYPES
from tests.county import clean
from tests.county.prepare.results import by, ledger, notes


def filled_tables(data):
    return [name for name in clean.VMT_TABLES if data.table(name).height]


def test_classes_without_a_row_keep_the_sum_of_the_bases_source_types(prepare):
    data = prepare(vmt="county,vehicle_class,vmt\n36109,25,5e7\n36109,Buses,1000\n")
    assert filled_tables(data) == ["hpmsvtypeyear"]
    assert by(data["hpmsvtypeyear"], "HPMSVtypeID", "HPMSBaseYearVMT") == {10: 1e7, 25: 5e7, 40: 1000, 50: 4e7, 60: 2e7}
    assert "no VMT is given for HPMS classes 10, 50 and 60" in notes(data)
    assert ledger(data) == {"VMT": approx((50_001_000, 0, 50_001_000))}


@pytest.mark.parametrize(
    ("heading", "cells", "year", "miles"),
    [
        ("vmt", "100", 2024, 100),
        ("DVMT", "100", 2023, 36_500),
        ("VMT (daily)", "100", 2024, 36_600),
        ("vmt,unit", "100,miles/day", 2024, 36_600),
        ("vmt,period", "100,annual", 2024, 100),
    ],
)
def test_daily_vmt_is_taken_for_each_day_of_the_year(prepare, heading, cells, year, miles):
    data = prepare(vmt=f"county,source_type,{heading}\n36109,21,{cells}\n", year=year)
    assert filled_tables(data) == ["sourcetypeyearvmt"]
    expected = dict.fromkeys(clean.SOURCE_TYPES, 1e7) | {21: miles}
    assert by(data["sourcetypeyearvmt"], "sourceTypeID", "VMT", yearID=year) == expected


@pytest.mark.parametrize(
    ("column", "ids", "table"),
    [("vehicle_class", clean.CLASS_SIZES, "hpmsvtypeday"), ("source_type", clean.SOURCE_TYPES, "sourcetypedayvmt")],
)
def test_vmt_by_month_and_day_stays_daily(prepare, column, ids, table):
    rows = "".join(f"36109,{id},7,{day}\n" for id in ids for day in ("weekday,30", "2,20"))
    data = prepare(vmt=f"county,{column},month,day,vmt\n{rows}")
    assert filled_tables(data) == [table]
    assert sorted(data[table]["monthID", "dayID", "VMT"].rows()) == [(7, 2, 20)] * len(ids) + [(7, 5, 30)] * len(ids)


def test_the_bases_classes_are_not_split_into_source_types(prepare, make_base):
    source = make_base(sourcetypeyearvmt=None, hpmsvtypeyear=clean.optional()["hpmsvtypeyear"])
    with pytest.raises(InputError, match="no row for source types 11, 31, 32"):
        prepare(source, vmt="county,source_type,vmt\n36109,21,5\n")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("county,vehicle_class,vmt\n36109,20,5\n", "25 holds HPMS's 20 and 30"),
        ("county,vehicle_class,source_type,vmt\n36109,25,,5\n36109,,21,5\n", "only one kind"),
        ("county,vehicle_class,source_type,vmt\n36109,25,62,5\n", "not in HPMS class 25"),
        ("county,vmt\n36109,5\n", "no vehicle_class and no source_type"),
        ("county,source_type,vmt (millions)\n36109,21,5\n", "Give it in miles"),
        ("county,source_type,vmt,unit\n36109,21,5,weekday\n", "For weekdays or a season"),
        ("county,source_type,vmt,month\n36109,21,5,1\n", "both a month and a day"),
        ("county,source_type,vmt,month,day\n36109,21,5,1,5\n", "cannot give them in the same form"),
        ("county,source_type,vmt,year\n36109,21,5,2021\n", "The job is of 2023"),
    ],
)
def test_what_would_give_wrong_miles_stops(prepare, table, words):
    with pytest.raises(InputError, match=words):
        prepare(vmt=table)


def test_annual_miles_are_not_taken_for_one_days(prepare):
    with pytest.raises(InputError, match="both annual and of a day"):
        prepare(vmt="county,vehicle_class,annual_vmt,month,day\n36109,10,10000,1,weekday\n")


def test_the_miles_of_a_season_are_judged_as_a_years(cli, make_base, tmp_path):
    rows = "".join(f"36109,{kind},{1000 * 21},7,weekend\n" for kind in SOURCE_TYPES)  # 21 a day, for 1,000 vehicles
    (tmp_path / "vmt.csv").write_text("county,source_type,vmt,month,day\n" + rows)
    result = cli("prepare", make_base(), "--year", 2023, "--vmt", tmp_path / "vmt.csv", "-o", tmp_path / "out.sql")
    assert (result.exit_code, "mileage" in result.output) == (0, False), result.output
