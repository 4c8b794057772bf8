import polars as pl
import pytest
import sqlalchemy

from moves_etl import InputError
from moves_etl.tables.sql.connection import connect
from moves_etl.tables.sql.writer import write_tables

ODD = 'a `b" 5%; :c'
ROWS = pl.DataFrame({ODD: ["'); DROP \U0001f697", None], "n": [2**40, None], "x": [0.1 + 0.2, 1e-300]})


@pytest.fixture(params=["sqlite", pytest.param("server", marks=pytest.mark.slow)])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'a.db'}"
    server = request.getfixturevalue("mariadb")
    return server.url(server.new_database())


def contents(url):
    with connect(url) as connection:
        query = sqlalchemy.select(sqlalchemy.literal_column("*"))
        names = sqlalchemy.inspect(connection).get_table_names()
        return {name: connection.execute(query.select_from(sqlalchemy.table(name))).all() for name in names}


def test_names_and_values_arrive_as_they_are(url):
    write_tables(url, {ODD: [ROWS[:1], ROWS[1:]], "empty": [ROWS.clear()]}, replace=False)
    assert contents(url) == {ODD: ROWS.rows(), "empty": []}


def test_a_table_is_replaced_only_on_request(url):
    write_tables(url, {"a": [ROWS], "other": [ROWS]}, replace=False)
    with pytest.raises(InputError, match="already has the table a"):
        write_tables(url, {"a": [ROWS[:1]]}, replace=False)
    write_tables(url, {"a": [ROWS[:1]]}, replace=True)
    assert contents(url) == {"a": ROWS.rows()[:1], "other": ROWS.rows()}


def test_a_late_failure_leaves_the_database_as_it_was(url):
    write_tables(url, {"a": [ROWS]}, replace=False)
    with pytest.raises(InputError, match=r"\[b\]: x holds NaN"):
        write_tables(url, {"a": [ROWS[:1]], "b": [ROWS, ROWS.with_columns(x=float("nan"))]}, replace=True)
    assert contents(url) == {"a": ROWS.rows()}
