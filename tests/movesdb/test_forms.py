"""One database gives the same inventory in every form that people keep it in."""

import csv
import gzip
import shutil
from collections import defaultdict

import openpyxl
import pytest
from pytest import approx

from tests import support
from tests.movesdb.reading import read_output, sum_cells
from tests.support import DAYS, GRAMS, emission, inventory, miles, run, totals
from tests.tables.databases.test_dumps import dumped, saved

pytestmark = pytest.mark.slow

FORMS = ("server", "local server", "folder", "zip", "dump", "gzipped dump", "csv", "gzipped csv", "excel")
KEYS = ("county", "scc", "period", "pollutant")


def save_in_each_form(mariadb, folder, *rows):
    """The source of each form. The exports hold what the server gives, which is six digits of a FLOAT."""
    name = support.server_database(mariadb, *rows)
    tables = [table for (table,) in mariadb.sql(name, "SHOW TABLES")]
    mariadb.sql(name, f"FLUSH TABLES {', '.join(tables)}")
    sources = {"server": mariadb.reader_url(name), "local server": mariadb.url(name)}
    sources["folder"] = shutil.copytree(mariadb.data / name, folder / "myisam" / name)
    sources["zip"] = shutil.make_archive(str(folder / "myisam"), "zip", folder / "myisam")
    sources["dump"] = saved(folder / "out.sql", dumped(mariadb, name))
    sources["gzipped dump"] = saved(folder / "out.sql.gz", gzip.compress(sources["dump"].read_bytes()))
    sources |= {"csv": folder / "csv", "gzipped csv": folder / "gz", "excel": folder / "out.xlsx"}
    sources["csv"].mkdir()
    sources["gzipped csv"].mkdir()
    workbook = openpyxl.Workbook(write_only=True)
    for table in tables:
        header = [column[0] for column in mariadb.sql(name, f"SHOW COLUMNS FROM {table}")]
        lines = [header, *mariadb.sql(name, f"SELECT * FROM {table}")]
        with (path := folder / "csv" / f"{table}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)
        saved(folder / "gz" / f"{table}.csv.gz", gzip.compress(path.read_bytes()))
        sheet = workbook.create_sheet(table)
        for line in lines:
            sheet.append(line)
    workbook.save(sources["excel"])
    return sources


@pytest.fixture(scope="module")
def tompkins(mariadb, shared, tmp_path_factory):
    """The sources of a real run, and its rows of emissions and of activity."""
    sample = shared / "samples" / "tompkins-2022"
    rows = [support.sample_rows(sample / f"{name}.csv") for name in ("movesoutput", "movesactivityoutput")]
    return save_in_each_form(mariadb, tmp_path_factory.mktemp("tompkins"), *rows), *rows


def sum_by_cell(rows, subject_column, amount_column):
    sums = defaultdict(float)
    for row in rows:
        vehicle = row["sourceTypeID"] or None, row["fuelTypeID"] or None, row["roadTypeID"] or None
        sums[str(row["countyID"]), *vehicle, row[subject_column]] += row[amount_column]
    return sums


@pytest.mark.parametrize("form", FORMS)
def test_a_real_run_gives_its_own_rows_in_every_form(tompkins, form):
    sources, emissions, activity = tompkins
    data = read_output(sources[form])
    tolerance = 1e-7 if form in ("server", "local server", "folder", "zip") else 1e-5
    cell = "county", "source_type", "fuel_type", "road_type"
    expected_emissions = sum_by_cell(emissions, "pollutantID", "emissionQuant")
    assert sum_cells(data, *cell, "pollutant_id") == approx(expected_emissions, rel=tolerance)
    expected_activity = sum_by_cell(activity, "activityTypeID", "activity")
    assert sum_cells(data, *cell, "activity_id", table="activity") == approx(expected_activity, rel=tolerance)
    assert data["runs"]["mass_unit", "time_step"].rows() == [("TON", "Year")]
    assert data["table_faults"].is_empty()


def test_a_real_run_gives_the_published_totals(tompkins, shared):
    sources, _, _ = tompkins
    data = inventory(sources["folder"])
    published = {"NOX": 304.573671, "CO": 2597.191554, "CO2": 353957.420526, "PM25-PRI": 12.862921}
    assert {code: totals(data, "pollutant")[code] for code in published} == approx(published, rel=1e-7)
    assert totals(data, *KEYS) == approx(totals(inventory(shared / "samples" / "tompkins-2022"), *KEYS), rel=1e-7)
    assert data["periods"]["activity"].sum() == approx(683.179206, rel=1e-7)


@pytest.fixture(scope="module")
def daily(mariadb, tmp_path_factory):
    """Synthetic typical days in grams, and their short tons and million miles in a year."""
    emissions, activity, tons, distance = [], [], defaultdict(float), defaultdict(float)
    for county in (36023, 36109):
        for month, length in DAYS.items():
            for day in (2, 5):
                cell = {"countyID": county, "monthID": month, "dayID": day}
                activity.append(miles(1234.567 * (month + day), **cell))
                distance[str(county)] += activity[-1]["activity"] * length * day / 7 / 1e6
                for id, code in ((2, "CO"), (3, "NOX")):
                    for year in (2010, 2020):
                        grams = county * (month + id) / day + year / 7
                        emissions.append(emission(grams, pollutantID=id, modelYearID=year, **cell))
                        tons[str(county), "2201210080", "A", code] += grams * length * day / 7 / GRAMS["ton"]
    runs = [run(period="Day", mass="g")]
    return (
        save_in_each_form(mariadb, tmp_path_factory.mktemp("daily"), emissions, activity, runs),
        dict(tons),
        dict(distance),
    )


@pytest.mark.parametrize("form", FORMS)
def test_typical_days(daily, form):
    sources, tons, distance = daily
    data = inventory(sources[form])
    assert totals(data, *KEYS) == approx(tons, rel=1e-5)
    assert totals(data, "county", table="periods", value="activity") == approx(distance, rel=1e-5)
