"""Hours are summed away at the source, unless something needs them. No total or finding may depend on that."""

from itertools import product

import attrs
import pytest

import moves_etl
from moves_etl.tables.sql import plan as server_plan
from tests import support

HOURS = range(24, 0, -1)
FORMS = ["csv", *(pytest.param(form, marks=pytest.mark.slow) for form in ("sqlite", "myisam", "server"))]


def hourly(lacking=(), **columns):
    """Hour h gives h tons, from a car and from a truck: 600 tons a day."""
    times = product(range(12, 0, -1), (5, 2), HOURS, (62, 21))
    return [
        support.emission(float(hour), monthID=month, dayID=day, hourID=hour, sourceTypeID=vehicle, **columns)
        for month, day, hour, vehicle in times
        if (month, day, hour) not in lacking
    ]


@pytest.fixture
def source(request, tmp_path, monkeypatch):
    monkeypatch.setattr(server_plan, "SAMPLE_ROWS", 100)

    def make(rows):
        runs = [support.run(id, "Hour") for id in {row["MOVESRunID"] for row in rows}]
        if request.param == "csv":
            return support.csv_folder(tmp_path / "out", rows, runs=runs)
        if request.param == "sqlite":
            return support.sqlite_file(tmp_path / "out.sqlite", rows, runs=runs)
        server = request.getfixturevalue("mariadb")
        name = support.server_database(server, rows, runs=runs)
        server.sql(name, "FLUSH TABLES")
        return server.reader_url(name) if request.param == "server" else server.data / name

    return make


@pytest.mark.slow
@pytest.mark.parametrize("source", FORMS, indirect=True)
def test_rows_unlike_the_first_ones_count_too(source):
    later = hourly(MOVESRunID=2, stateID=34, countyID=34001)
    later += hourly(MOVESRunID=3, countyID=36001, SCC="2201210501")[:-1]
    later += [later[-1] | {"sourceTypeID": None, "emissionQuant": 1.0, "SCC": "2201310501"}]
    data = support.inventory(source(hourly() + later), check__waive="moves.uneven-rows,moves.missing-part")
    totals = support.totals(data, "county")
    assert totals == pytest.approx(dict.fromkeys(("36109", "34001", "36001"), 600 * 365))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["server"], indirect=True)
@pytest.mark.parametrize("model_years", [range(2020, 2022), range(1992, 2022)], ids=["few", "many"])
def test_a_server_proves_hours_by_model_year_in_the_query_that_sums_them(source, model_years):
    rows = [row | {"modelYearID": year} for row in hourly() for year in model_years]
    data = support.inventory(source(rows), moves__server_check_rows=10)  # a second query would block
    assert support.totals(data, "county") == pytest.approx({"36109": 600 * 365 * len(model_years)})
    assert "moves.repeated-rows" in support.blocked(source([*rows[:-1], rows[-2]]))


@pytest.mark.parametrize("source", FORMS, indirect=True)
def test_one_missing_hour_is_found(source):
    blocking_checks = support.blocked(source(hourly(lacking=[(3, 5, 17)])))
    assert "17" in blocking_checks["moves.missing-hours"].headline


@pytest.mark.parametrize("source", FORMS, indirect=True)
def test_an_hour_with_only_nulls_did_not_run(source):
    rows = [row | {"emissionQuant": None} if (row["monthID"], row["hourID"]) == (1, 2) else row for row in hourly()]
    assert "moves.missing-hours" in support.blocked(source(rows))


@pytest.mark.parametrize("source", FORMS, indirect=True)
def test_an_hour_that_does_not_exist_is_found(source):
    rows = hourly()
    assert "moves.time-keys" in support.blocked(source([*rows, rows[-1] | {"hourID": 25}]))


@pytest.mark.parametrize("source", FORMS, indirect=True)
def test_a_plugin_that_takes_moves_output_gets_each_hour(source):
    seen = set()

    @attrs.frozen(kw_only=True)
    class Watch(moves_etl.Transform):
        name = "watch"
        takes = ("moves-output",)

        def apply(self, data, context):
            seen.update(data["emissions"]["hour", "quantity"].rows())
            return data

    support.inventory(source(hourly()), [Watch])
    assert seen == {(hour, float(hour)) for hour in HOURS}
