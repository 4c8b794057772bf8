"""A key that comes twice in a run is found, in any order of rows and wherever the blocks divide."""

import random
from itertools import product

import pytest

from moves_etl.tables.delimited import reader as csv_reader
from moves_etl.tables.myisam import fixed
from moves_etl.tables.sql import keys as server_keys
from moves_etl.tables.sql import plan as server_plan
from moves_etl.tables.sums import hashes
from moves_etl_movesdb import scan
from tests import support
from tests.movesdb.reading import list_faults, read_output, sum_cells, sum_rows
from tests.support import blocked, inventory, totals
from tests.synthetic import Run

RUN = Run(step="Day", counties=(36109, 36023), roads=(1, 5))
CHECK = "moves.repeated-rows"


def find_repeats(source, **options):
    return list_faults(read_output(source, **options), "repeated")


def assert_read_without_repeats(source, rows, **options):
    data = read_output(source, **options)
    assert list_faults(data, "repeated") == []
    assert sum_cells(data, "county") == pytest.approx(sum_rows(rows), rel=1e-6)


@pytest.fixture(params=["csv", pytest.param("myisam", marks=pytest.mark.slow)])
def store(request, tmp_path, monkeypatch):
    """Keeps rows in a form that is read in many small blocks."""
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(fixed, "BLOCK_BYTES", 9000)

    def save(rows, runs):
        if request.param == "csv":
            return support.csv_folder(tmp_path / "db", rows, runs=runs)
        mariadb = request.getfixturevalue("mariadb")
        name = support.server_database(mariadb, rows, runs=runs)
        mariadb.sql(name, "FLUSH TABLES")
        return mariadb.data / name

    return save


def test_runs_in_the_order_of_moves_are_proved_in_one_pass(store, monkeypatch):
    monkeypatch.setattr(scan, "find_duplicates", lambda *_: pytest.fail("the table was read again"))
    runs = [RUN.but(counties=(county,)) for county in (36109, 36023)]
    rows = [row | {"MOVESRunID": id} for id, run in enumerate(runs, 1) for row in run.emissions()]
    assert_read_without_repeats(store(rows, [RUN.record() | {"MOVESRunID": id} for id in (1, 2)]), rows)


def shuffle_emissions():
    rows = RUN.emissions()
    random.Random(1).shuffle(rows)
    return rows


def test_rows_in_any_order_are_searched_and_pass(store):
    rows = shuffle_emissions()
    assert_read_without_repeats(store(rows, [RUN.record()]), rows)


def test_one_repeat_among_rows_in_any_order_blocks(store):
    rows = shuffle_emissions()
    source = store([*rows, rows[0] | {"emissionQuant": 7.0, "modelYearID": 0}], [RUN.record()])
    (finding,) = blocked(source)[CHECK].findings
    assert (finding.county, "2 rows share" in finding.message) == (str(rows[0]["countyID"]), True)


def test_a_repeat_in_a_run_or_year_that_is_left_out_blocks_nothing(tmp_path):
    good, bad = Run().emissions(), [row | {"yearID": 2030} for row in Run().emissions()] * 2
    assert_read_without_repeats(Run().folder(tmp_path / "years", good + bad, runspec=""), good, year=2022)
    bad = [row | {"MOVESRunID": 2} for row in good] * 2
    assert_read_without_repeats(Run().folder(tmp_path / "runs", good + bad, runspec=""), good, runs="1")


def test_without_the_final_aggregation_only_a_repeat_blocks(tmp_path):
    runspec = Run().runspec('<donotperformfinalaggregation selected="true"/>')
    assert find_repeats(Run().folder(tmp_path, runspec=runspec)) == []
    (message,) = find_repeats(Run().folder(tmp_path, Run().emissions() * 2, runspec=runspec))
    assert "run.mrs skips the final aggregation" in message


def without_model_year(rows):
    return [{name: value for name, value in row.items() if name != "modelYearID"} for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize("other", [Run(), Run(seed=1)], ids=["equal amounts", "other amounts"])
def test_repeats_in_a_table_that_lacks_a_key_column_are_reported_and_added_if_the_user_says(tmp_path, other):
    source = Run().folder(tmp_path, without_model_year(Run().emissions() + other.emissions()))
    (message,) = find_repeats(source)
    assert "The table lacks modelYearID" in message
    both = {key: tons + other.tons()[key] for key, tons in Run().tons().items()}
    assert totals(inventory(source, check__waive=CHECK), "county", "pollutant") == pytest.approx(both)


@pytest.mark.slow
def test_a_table_that_was_summed_by_fewer_columns_passes(tmp_path):
    rows = without_model_year(Run().emissions())
    assert_read_without_repeats(Run().folder(tmp_path, rows), rows)


def test_a_column_that_the_run_did_not_break_out_explains_no_repeat(tmp_path):
    summed = '<outputemissionsbreakdownselection><modelyear selected="false"/></outputemissionsbreakdownselection>'
    source = Run().folder(tmp_path, without_model_year(Run().emissions() * 2), runspec=Run().runspec(summed))
    (message,) = find_repeats(source)
    assert "lacks" not in message


def in_detail(**columns):
    """The synthetic run, with each amount shared equally among all combinations of these columns' values."""
    details = [dict(zip(columns, values, strict=True)) for values in product(*columns.values())]
    return [
        row | detail | {"emissionQuant": row["emissionQuant"] / len(details)}
        for row in Run().emissions()
        for detail in details
    ]


@pytest.fixture
def small_samples(monkeypatch):
    """Has a small table of a database asked as a large one would be."""
    for module in (server_plan, server_keys):
        monkeypatch.setattr(module, "SAMPLE_ROWS", 20)
    monkeypatch.setattr(server_keys, "_HASHED_GROUPS", 50)
    monkeypatch.setattr(hashes, "_HELD_HASHES", 50)


@pytest.fixture
def on_server(mariadb, small_samples):
    return lambda rows: mariadb.reader_url(support.server_database(mariadb, rows, runs=[Run().record()]))


DETAILS = [
    {},
    {"modelYearID": (2019, 2020, 2021)},
    {"modelYearID": (2020, 2021), "regClassID": (20, 30)},
    {"linkID": (1, 65, 129)},  # these share a bit
]


@pytest.mark.slow
@pytest.mark.parametrize("detail", DETAILS, ids=str)
def test_a_server_proves_a_whole_table_without_sending_its_rows(on_server, monkeypatch, detail):
    monkeypatch.setattr(scan, "find_duplicates", lambda *_: pytest.fail("the rows were fetched"))
    monkeypatch.setattr(scan, "find_subtotals", lambda *_: pytest.fail("the rows were fetched"))
    data = inventory(on_server(in_detail(**detail)))
    assert totals(data, "county", "pollutant") == pytest.approx(Run().tons(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("detail", DETAILS[1:3], ids=str)
def test_output_in_detail_is_proved_by_the_query_that_sums_it(on_server, detail):
    """With this limit, a second query would be skipped, and the check would block."""
    data = inventory(on_server(in_detail(**detail)), moves__server_check_rows=10)
    assert data.meta["report"].check(CHECK).status == "passed"


@pytest.mark.slow
@pytest.mark.parametrize("detail", DETAILS, ids=str)
@pytest.mark.parametrize("change", [{}, {"sectorID": 0}, {"SCC": ""}, {"fuelTypeID": None}], ids=str)
def test_one_row_too_many_on_a_server_is_found(on_server, detail, change):
    rows = in_detail(**detail)
    assert find_repeats(on_server([*rows, rows[50] | change]))


@pytest.mark.parametrize("blank", [None, 0])
@pytest.mark.parametrize("form", ["files", "sqlite", pytest.param("server", marks=pytest.mark.slow)])
def test_one_subtotal_in_the_middle_of_the_rows_is_found(request, small_samples, tmp_path, form, blank):
    rows = in_detail(modelYearID=(2021, 2020))
    rows.insert(70, rows[69] | {"modelYearID": blank})
    if form == "files":
        source = Run().folder(tmp_path, rows)
    elif form == "sqlite":
        source = support.sqlite_file(tmp_path / "out.db", rows)
    else:
        source = request.getfixturevalue("on_server")(rows)
    (message,) = find_repeats(source)
    assert "Only some of its rows have modelYearID" in message


@pytest.mark.slow
def test_a_table_over_the_users_limit_has_not_passed(on_server):
    source = on_server(in_detail(**DETAILS[3]))
    assert "over moves.server_check_rows" in blocked(source, moves__server_check_rows=10)[CHECK].headline
    data = inventory(source, moves__server_check_rows=10, check__waive=CHECK)
    assert totals(data, "county", "pollutant") == pytest.approx(Run().tons(), rel=1e-6)


def test_a_repeat_in_a_run_that_is_left_out_hides_no_subtotal(tmp_path):
    rows = in_detail(modelYearID=(2021, 2020, None)) + [row | {"MOVESRunID": 2} for row in Run().emissions()] * 2
    assert find_repeats(Run().folder(tmp_path, rows, runspec=""), runs="1")


@pytest.mark.slow
@pytest.mark.parametrize(
    "blank",
    [{"SCC": "NOTHING"}, {"SCC": "0", "processID": 0}, {"stateID": None}, {"fuelTypeID": None, "roadTypeID": 0}],
)
def test_a_copy_that_spells_or_sums_a_column_otherwise_is_a_repeat(tmp_path, blank):
    rows = Run().emissions()
    assert find_repeats(Run().folder(tmp_path, rows + [row | blank for row in rows]))


def test_subtotals_among_the_rows_are_repeats(tmp_path):
    rows = [row | {"modelYearID": year} for row in Run().emissions() for year in (2020, 2010, None)]
    assert CHECK in blocked(Run().folder(tmp_path, rows))


@pytest.mark.slow
def test_a_column_that_only_other_cells_fill_is_no_repeat(tmp_path):
    rows = [row | {"regClassID": 20 if row["sourceTypeID"] == 21 else 0} for row in Run().emissions()]
    assert_read_without_repeats(Run().folder(tmp_path, rows), rows)
