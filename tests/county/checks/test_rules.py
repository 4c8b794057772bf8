"""What the findings say, and that one fault does not echo."""

import polars as pl
import pytest

from tests.county import clean
from tests.county.judging import NAME, changed, dataset, findings, messages, together

C = pl.col
CLEAN = clean.onroad()
OPTIONAL = clean.optional()


def find_all(**tables):
    return {
        id: [message.removeprefix(NAME).lstrip(",: ") for message in said]
        for id, said in findings(dataset(CLEAN | tables)).items()
    }


def test_clean_databases_have_no_finding():
    assert find_all() == {}
    assert findings(dataset(clean.nonroad(), model="nonroad"), "nonroad") == {}


@pytest.mark.slow
@pytest.mark.parametrize("table", clean.VMT_TABLES)
def test_any_one_vmt_table_and_road_type_100_are_accepted(table):
    vmt = {"sourcetypeyearvmt": CLEAN["sourcetypeyearvmt"].clear(), table: (OPTIONAL | clean.usual())[table]}
    assert find_all(**vmt, roadtype=clean.grid(roadTypeID=[1, 2, 3, 4, 5, 100])) == {}


def test_a_blank_population_is_one_error_and_is_not_taken_for_zero():
    rows = changed(CLEAN["sourcetypeyear"], "sourceTypePopulation", None, sourceTypeID=31)
    assert find_all(sourcetypeyear=rows) == {
        "onroad.4208": ["sourcetypeyear: sourceTypePopulation is blank for yearID 2023, sourceTypeID 31."]
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "id"),
    [
        ("year", "county.one-year"),
        ("state", "onroad.1203"),
        ("county", "onroad.1307"),
        ("zone", "onroad.1406"),
        ("avgspeeddistribution", "onroad.1606"),
        ("hourvmtfraction", "onroad.2806"),
        ("roadtypedistribution", "onroad.3806"),
        ("sourcetypeagedistribution", "onroad.3905"),
        ("sourcetypeyear", "onroad.4203"),
        ("zoneroadtype", "onroad.5104"),
    ],
)
def test_an_empty_required_table_is_one_finding_even_beside_a_full_one(table, id):
    other = dataset(clean.onroad(36111), "c36111y2023_20240601", county="36111")
    data = together(other, dataset(CLEAN | {table: CLEAN[table].clear()}))
    assert findings(data) == {id: [f"{NAME}, {table}: the table is empty."]}


@pytest.mark.slow
@pytest.mark.parametrize("value", [None, float("nan"), float("inf")])
def test_a_fraction_that_is_no_number_is_one_finding(value):
    rows = changed(CLEAN["monthvmtfraction"], "monthVMTFraction", value)
    assert {id: len(said) for id, said in find_all(monthvmtfraction=rows).items()} == {"onroad.3607": 1}


def test_cells_that_do_not_fit_their_columns():
    rows = changed(CLEAN["sourcetypeyearvmt"], "VMT", None)
    rows = rows.with_columns(VMT_unparsed=pl.when(C("VMT").is_null()).then(pl.lit("n/a")))
    state = changed(CLEAN["state"], "stateAbbr", "N.Y.")
    programs = changed(OPTIONAL["imcoverage"], "testStandardsID", 32768)
    said = find_all(sourcetypeyearvmt=rows, state=state, imcoverage=programs)
    assert said.keys() == {"onroad.4104", "onroad.1204", "onroad.3512", "county.im-test"}
    assert said["onroad.4104"] == [
        'sourcetypeyearvmt: VMT is "n/a" for yearID 2023, sourceTypeID 11, which cannot be read as its type.'
    ]
    assert said["onroad.1204"] == ['state: stateAbbr is "N.Y." for stateID 36, which a char(2) column cannot hold.']


def test_a_repeated_key_names_the_other_row():
    assert find_all(year=pl.concat([CLEAN["year"]] * 2)) == {
        "onroad.1105": ["year: 2 rows have the key yearID 2023; the last is row 2."]
    }


@pytest.mark.slow
def test_a_missing_key_column_is_not_reported_row_by_row():
    assert find_all(monthvmtfraction=CLEAN["monthvmtfraction"].drop("sourceTypeID")) == {
        "onroad.3607": ["monthvmtfraction: there is no column sourceTypeID."],
        "county.layout": ["monthvmtfraction: the layout lacks sourceTypeID."],
    }


@pytest.mark.slow
@pytest.mark.parametrize(("error", "due"), [(9e-6, None), (-9e-6, None), (1e-5, "1.00001"), (-1e-5, "0.99999")])
def test_a_sum_is_held_to_epas_tolerance(error, due):
    rows = changed(CLEAN["roadtypedistribution"], "roadTypeVMTFraction", 2 / 14 + error)
    message = f"roadtypedistribution: roadTypeVMTFraction sums to {due} for sourceTypeID 11, not 1."
    assert find_all(roadtypedistribution=rows) == ({"onroad.3803": [message]} if due else {})


def test_a_fault_in_a_whole_table_is_listed_ten_times_and_then_counted():
    said = find_all(avgspeeddistribution=CLEAN["avgspeeddistribution"].with_columns(C("avgSpeedFraction") / 2))
    assert list(said) == ["onroad.1602"]
    assert len(said["onroad.1602"]) == 10
    assert said["onroad.1602"][-1].endswith(
        f"There are {13 * 4 * 48 - 10:,} more like it; --set check.max_findings=0 lists all."
    )


def test_missing_rows_are_counted_and_the_first_is_named():
    rows = CLEAN["hourvmtfraction"].filter(C("sourceTypeID") != 54)
    first = "sourceTypeID 54, roadTypeID 2, dayID 2, hourID 1"
    rest = "nor for 191 more of the 2,496 combinations; --set check.max_findings=0 lists all"
    assert find_all(hourvmtfraction=rows) == {"onroad.2806": [f"hourvmtfraction: there is no row for {first}, {rest}."]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ages", "ids"),
    [(41, []), (31, ["county.selectable", "county.moves4"]), (36, ["onroad.3905"]), (30, ["onroad.3905"])],
)
def test_ages_run_to_30_or_to_40(ages, ids):
    fraction = clean.share(C("ageID") + 1, "sourceTypeID")
    rows = clean.grid("sourceTypeID", ageID=[*range(ages)], yearID=2023, ageFraction=fraction)
    assert list(find_all(sourcetypeagedistribution=rows)) == ids


@pytest.mark.slow
def test_another_year_in_one_table_is_one_finding():
    assert find_all(sourcetypeyear=CLEAN["sourcetypeyear"].with_columns(yearID=2020)) == {
        "onroad.4201": ["sourcetypeyear: yearID 2020 is not in the year table (13 rows)."]
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("begin", "words"),
    [(1999, "1999 to 2000 are in two ranges"), (2004, "2001 to 2003 are in no range")],
)
def test_model_year_ranges(begin, words):
    rows = changed(OPTIONAL["idlemodelyeargrouping"], "minModelYearID", begin, minModelYearID=2001, sourceTypeID=21)
    adjustments = {name: OPTIONAL[name] for name in ("idlemonthadjust", "idledayadjust")}
    assert find_all(idlemodelyeargrouping=rows, **adjustments) == {
        "onroad.3203": [f"idlemodelyeargrouping: model years {words} for sourceTypeID 21."]
    }


@pytest.mark.slow
def test_hotelling_modes_sum_by_model_year_though_their_ranges_differ():
    rows = OPTIONAL["hotellingactivitydistribution"].filter((C("opModeID") == 200) | (C("fuelTypeID") != 2))
    whole = rows[:1].with_columns(endModelYearID=2060, opModeID=204).cast(rows.schema)
    assert find_all(hotellingactivitydistribution=pl.concat([rows, whole])) == {}
    rows = changed(rows, "opModeFraction", 0.25, beginModelYearID=2001, fuelTypeID=2)
    words = "opModeFraction sums to 0.75 for zoneID 361090, fuelTypeID 2, modelYearID 2001, not 1."
    assert find_all(hotellingactivitydistribution=pl.concat([rows, whole])) == {
        "onroad.2302": [f"hotellingactivitydistribution: {words}"]
    }


@pytest.mark.slow
def test_programs_that_are_switched_off_may_overlap():
    rows = changed(OPTIONAL["imcoverage"], "begModelYearID", 1990, begModelYearID=2001)
    assert list(find_all(imcoverage=rows)) == ["onroad.3511"]
    assert find_all(imcoverage=changed(rows, "useIMyn", "N", begModelYearID=1990)) == {}


def test_miles_without_vehicles():
    rows = changed(CLEAN["sourcetypeyear"], "sourceTypePopulation", 0.0)
    assert find_all(sourcetypeyear=rows) == {
        "onroad.4207": [
            "sourcetypeyearvmt: sourceTypeID 11 has 10,000,000 miles a year and 0 vehicles in sourcetypeyear."
        ]
    }


@pytest.mark.slow
def test_miles_in_thousands_are_one_critical_finding_and_no_warning_for_each_type():
    said = find_all(sourcetypeyearvmt=CLEAN["sourcetypeyearvmt"].with_columns(C("VMT") / 1000))
    assert list(said) == ["county.fleet-mileage"]
    assert "the whole fleet drives 10 miles a year per vehicle" in said["county.fleet-mileage"][0]


def test_daily_miles_are_weighted_to_a_year_and_classes_pool_their_vehicles():
    rows = changed(OPTIONAL["hpmsvtypeday"], "VMT", 3e6, HPMSVtypeID=25)
    (message,) = messages("county.mileage", dataset(CLEAN | {"hpmsvtypeday": rows}))
    assert "HPMSVtypeID 25 drives 365,000 miles a year per vehicle (1,095,000,000 miles, 3,000 vehicles)" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        ("c36111y2023_20240601", ["onroad.1302"]),
        ("c36109y2020_20240601", ["onroad.1104"]),
        ("c36109y2023_20241341", ["county.name"]),
        ("tompkins_in", ["county.name"]),
    ],
)
def test_the_name(name, ids):
    assert list(findings(dataset(CLEAN, name))) == ids
