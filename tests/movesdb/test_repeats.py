"""A key that comes twice in a run is found, in any order of rows and wherever the blocks divide."""

import random
from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import moves_etl
from moves_etl import Field
from moves_etl.tables.delimited import reader as csv_reader
from moves_etl.tables.moves.forms import server
from moves_etl.tables.myisam import fixed
from moves_etl.tables.sql import keys as server_keys
from moves_etl.tables.sql import plan as server_plan
from moves_etl.tables.sums import hashes
from moves_etl.tables.sums.blocks import Grouping, sum_blocks
from moves_etl.tables.sums.packing import pack, value_lanes
from moves_etl.tables.sums.rows import FrameRows
from moves_etl.tables.sums.uniqueness import Uniqueness
from moves_etl_movesdb import scan
from tests import support
from tests.support import blocked, inventory, totals
from tests.synthetic import Run

RUN = Run(step="Day", counties=(36109, 36023))
CHECK = "moves.repeated-rows"
WIDE = st.sampled_from([None, 1, 2, 2**40, 2**62, -5])


@given(st.lists(st.tuples(WIDE, WIDE, WIDE, st.sampled_from([None, "a", "b"])), min_size=1, max_size=30))
def test_packed_keys_sort_as_their_columns_do(rows):
    frame = pl.DataFrame(rows, {"a": pl.Int64, "b": pl.Int64, "c": pl.Int64, "d": pl.String}, orient="row")
    packed = pack((lane for column in frame for lane in value_lanes(column)), frame.height)
    plain = [(a or 0, b or 0, c or 0, d or "") for a, b, c, d in rows]
    assert [plain[at] for at in np.argsort(packed)] == sorted(plain)


@given(st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=8), max_size=5), st.booleans())
def test_a_proof_is_never_given_where_a_key_repeats(blocks, ordered):
    blocks = [sorted(block, reverse=True) for block in blocks] if ordered else blocks
    uniqueness = Uniqueness({"id": Field("id", "integer")})
    list(
        sum_blocks(
            (FrameRows(pl.DataFrame({"id": ids, "quantity": 1.0})) for ids in blocks), Grouping(["id"]), uniqueness
        )
    )
    ids = [id for block in blocks for id in block]
    assert len(set(ids)) == len(ids) or not uniqueness.is_proved()
    assert len(blocks) > 1 or uniqueness.is_proved() == (len(set(ids)) == len(ids))


@pytest.fixture(params=["csv", "myisam"])
def store(request, mariadb, tmp_path, monkeypatch):
    """Keeps rows in a form that is read in many small blocks."""
    monkeypatch.setattr(csv_reader, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(fixed, "BLOCK_BYTES", 9000)

    def stored(rows, runs):
        if request.param == "csv":
            return support.csv_folder(tmp_path / "db", rows, runs=runs)
        name = support.server_database(mariadb, rows, runs=runs)
        mariadb.sql(name, "FLUSH TABLES")
        return mariadb.data / name

    return stored


def test_runs_in_the_order_of_moves_are_proved_in_one_pass(store, monkeypatch):
    monkeypatch.setattr(scan, "find_duplicates", lambda *_: pytest.fail("the table was read again"))
    runs = [RUN.but(counties=(county,)) for county in (36109, 36023)]
    rows = [row | {"MOVESRunID": id} for id, run in enumerate(runs, 1) for row in run.emissions()]
    data = inventory(store(rows, [RUN.record() | {"MOVESRunID": id} for id in (1, 2)]))
    assert data.meta["report"].check(CHECK).status == "passed"


@pytest.mark.parametrize("repeated", [False, True])
def test_rows_in_any_order_are_searched(store, repeated):
    rows = RUN.emissions()
    random.Random(1).shuffle(rows)
    rows += [rows[0] | {"emissionQuant": 7.0, "modelYearID": 0}] * repeated
    source = store(rows, [RUN.record()])
    if repeated:
        (finding,) = blocked(source)[CHECK].findings
        assert (finding.county, "2 rows share" in finding.message) == (str(rows[0]["countyID"]), True)
    else:
        assert totals(inventory(source), "county", "pollutant") == pytest.approx(RUN.tons(), rel=1e-6)


def test_a_repeat_in_a_run_or_year_that_is_left_out_blocks_nothing(tmp_path):
    good, bad = Run().emissions(), [row | {"yearID": 2030} for row in Run().emissions()] * 2
    assert inventory(Run().folder(tmp_path / "years", good + bad, runspec=""), moves__year=2022)["emissions"].height
    bad = [row | {"MOVESRunID": 2} for row in good] * 2
    assert inventory(Run().folder(tmp_path / "runs", good + bad, runspec=""), moves__runs="1")["emissions"].height


def test_without_the_final_aggregation_only_a_repeat_blocks(tmp_path):
    runspec = Run().runspec('<donotperformfinalaggregation selected="true"/>')
    assert inventory(Run().folder(tmp_path, runspec=runspec)).meta["report"].check(CHECK).status == "passed"
    source = Run().folder(tmp_path, Run().emissions() * 2, runspec=runspec)
    assert "run.mrs skips the final aggregation" in blocked(source)[CHECK].headline


def without_model_year(rows):
    return [{name: value for name, value in row.items() if name != "modelYearID"} for row in rows]


@pytest.mark.parametrize("other", [Run(), Run(seed=1)], ids=["equal amounts", "other amounts"])
def test_repeats_in_a_table_that_lacks_a_key_column_block_until_the_user_says(tmp_path, other):
    source = Run().folder(tmp_path, without_model_year(Run().emissions() + other.emissions()))
    assert "The table lacks modelYearID" in blocked(source)[CHECK].headline
    both = {key: tons + other.tons()[key] for key, tons in Run().tons().items()}
    assert totals(inventory(source, check__waive=CHECK), "county", "pollutant") == pytest.approx(both)


def test_a_table_that_was_summed_by_fewer_columns_passes(tmp_path):
    data = inventory(Run().folder(tmp_path, without_model_year(Run().emissions())))
    assert totals(data, "county", "pollutant") == pytest.approx(Run().tons())


def test_a_column_that_the_run_did_not_break_out_explains_no_repeat(tmp_path):
    summed = '<outputemissionsbreakdownselection><modelyear selected="false"/></outputemissionsbreakdownselection>'
    source = Run().folder(tmp_path, without_model_year(Run().emissions() * 2), runspec=Run().runspec(summed))
    assert "lacks" not in blocked(source)[CHECK].headline


def in_detail(**columns):
    """The synthetic run, with each amount shared equally among all combinations of these columns' values."""
    details = [dict(zip(columns, values, strict=True)) for values in product(*columns.values())]
    return [
        row | detail | {"emissionQuant": row["emissionQuant"] / len(details)}
        for row in Run().emissions()
        for detail in details
    ]


@pytest.fixture
def on_server(mariadb, monkeypatch):
    """Keeps rows on a server, which is asked as it would be for a large table."""
    for module in (server_plan, server_keys):
        monkeypatch.setattr(module, "SAMPLE_ROWS", 20)
    monkeypatch.setattr(server_keys, "_HASHED_GROUPS", 50)
    monkeypatch.setattr(hashes, "_HELD_HASHES", 50)
    return lambda rows: mariadb.url(support.server_database(mariadb, rows, runs=[Run().record()]))


DETAILS = [
    {},
    {"modelYearID": (2019, 2020, 2021)},
    {"modelYearID": (2020, 2021), "regClassID": (20, 30)},
    {"linkID": (1, 65, 129)},  # these share a bit
]


@pytest.mark.parametrize("detail", DETAILS, ids=str)
def test_a_server_proves_a_whole_table_without_sending_its_rows(on_server, monkeypatch, detail):
    monkeypatch.setattr(scan, "find_duplicates", lambda *_: pytest.fail("the rows were fetched"))
    monkeypatch.setattr(scan, "find_coarse_copies", lambda *_: pytest.fail("the rows were fetched"))
    data = inventory(on_server(in_detail(**detail)))
    assert totals(data, "county", "pollutant") == pytest.approx(Run().tons(), rel=1e-6)


def test_output_by_model_year_is_proved_by_the_query_that_sums_it(on_server, monkeypatch):
    monkeypatch.setattr(server, "search_keys", lambda *_: pytest.fail("the server was asked again"))
    assert inventory(on_server(in_detail(**DETAILS[1]))).meta["report"].check(CHECK).status == "passed"


@pytest.mark.parametrize("detail", DETAILS, ids=str)
@pytest.mark.parametrize("change", [{}, {"sectorID": 0}, {"SCC": ""}, {"fuelTypeID": None}], ids=str)
def test_one_row_too_many_on_a_server_blocks(on_server, detail, change):
    rows = in_detail(**detail)
    assert CHECK in blocked(on_server([*rows, rows[50] | change]))


@pytest.mark.parametrize("blank", [None, 0])
@pytest.mark.parametrize("form", ["server", "sqlite", "files"])
def test_one_subtotal_in_the_middle_of_the_rows_blocks(on_server, tmp_path, form, blank):
    rows = in_detail(modelYearID=(2021, 2020))
    rows.insert(70, rows[69] | {"modelYearID": blank})
    keep = {"server": on_server, "sqlite": lambda rows: support.sqlite_file(tmp_path / "out.db", rows)}
    source = keep[form](rows) if form in keep else Run().folder(tmp_path, rows)
    assert "Only some of its rows have modelYearID" in blocked(source)[CHECK].headline


def test_a_table_over_the_users_limit_has_not_passed(on_server):
    source = on_server(in_detail(**DETAILS[2]))
    assert "over moves.server_check_rows" in blocked(source, moves__server_check_rows=10)[CHECK].headline
    data = inventory(source, moves__server_check_rows=10, check__waive=CHECK)
    assert totals(data, "county", "pollutant") == pytest.approx(Run().tons(), rel=1e-6)


def test_a_repeat_in_a_run_that_is_left_out_hides_no_subtotal(tmp_path):
    rows = in_detail(modelYearID=(2021, 2020, None)) + [row | {"MOVESRunID": 2} for row in Run().emissions()] * 2
    assert CHECK in blocked(Run().folder(tmp_path, rows, runspec=""), moves__runs="1")


def test_a_cut_shows_in_a_table_of_several_scenarios(cli, tmp_path):
    rows = [support.emission(linkID=link, scenario=name) for name in "ab" for link in range(1, 501)]
    result = cli("summary", support.csv_folder(tmp_path, rows))
    assert (result.exit_code, "moves.cut-export" in result.stderr) == (1, True)


@pytest.mark.parametrize("count", [999, 1000, 50_000, 65_535, 100_000, 1_048_575])
def test_an_export_that_ends_at_a_row_limit_blocks(tmp_path, count):
    rows = pl.DataFrame([support.emission()]).join(pl.select(linkID=pl.int_range(count) + 1), how="cross")
    rows.write_parquet(support.csv_folder(tmp_path, []) / "movesoutput.parquet")
    assert moves_etl.validate(tmp_path).check("moves.cut-export").blocks == (count != 999)


@pytest.mark.parametrize(
    "blank",
    [{"SCC": "NOTHING"}, {"SCC": "0", "processID": 0}, {"stateID": None}, {"fuelTypeID": None, "roadTypeID": 0}],
)
def test_a_copy_that_spells_or_sums_a_column_otherwise_is_a_repeat(tmp_path, blank):
    rows = Run().emissions()
    assert CHECK in blocked(Run().folder(tmp_path, rows + [row | blank for row in rows]))


def test_subtotals_among_the_rows_are_repeats(tmp_path):
    rows = [row | {"modelYearID": year} for row in Run().emissions() for year in (2020, 2010, None)]
    assert CHECK in blocked(Run().folder(tmp_path, rows))


def test_a_column_that_only_other_cells_fill_is_no_repeat(tmp_path):
    rows = [row | {"regClassID": 20 if row["sourceTypeID"] == 21 else 0} for row in Run().emissions()]
    assert totals(inventory(Run().folder(tmp_path, rows)), "county", "pollutant") == pytest.approx(Run().tons())
