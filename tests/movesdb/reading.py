"""Runs the reader of MOVES output alone, which takes a quarter of the time of a whole job."""

from moves_etl import testing
from moves_etl_movesdb.reader import MovesReader
from tests import support


def read_output(source, **options):
    return testing.run_reader(MovesReader(), source, options={f"moves.{key}": value for key, value in options.items()})


def list_faults(data, kind):
    """The messages of the reader's faults of one kind, each of which a check turns into a finding."""
    return data["table_faults"].filter(kind=kind)["message"].to_list()


def sum_cells(data, *keys, table="emissions"):
    """The amounts in the run's own unit, unweighted."""
    return support.totals(data, *keys, table=table, value="quantity")


def sum_rows(rows, column="emissionQuant"):
    """What `sum_cells` should give by county for these rows of MOVES output."""
    counties = {row["countyID"] for row in rows}
    return {f"{county:05}": sum(row[column] for row in rows if row["countyID"] == county) for county in counties}
