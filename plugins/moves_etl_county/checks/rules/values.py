"""Rules for the values of one column."""

from collections.abc import Iterable, Iterator

import polars as pl

from moves_etl import NotChecked
from moves_etl_county.checks.batch import Batch, Row, parse_sql
from moves_etl_county.checks.facts import Fact
from moves_etl_county.checks.faults import LIST_ALL, Fault, find_groups, list_faults, show_value, word_group, word_keys
from moves_etl_county.checks.ids import VEHICLE_FUEL, known_ids
from moves_etl_county.database.names import NAME_START
from moves_etl_county.database.shape import DATABASE, SOURCE_AND_LINE
from moves_etl_county.database.tables import COUNTIES_PER_STATE, ZONES_PER_COUNTY, key_columns
from moves_etl_county.database.versions import OLDEST_AGE

_MOST_VALUES_SHOWN = 5
# Words for the breach of a condition in facts.csv, where its SQL would say little.
_WORDS_BY_CONDITION = {
    "abs(dayVMTFraction - dayID / 7.0) >= 0.00001": "so a weekend day has just the traffic of a weekday",
    "avgSpeedFraction <> 0": "so no time at all is spent below 2.5 mph",
    "stateID = floor(countyID / 1000.0)": "which is not that county's state",
    "modelYearID >= 1960": "and MOVES4 knows no model year before 1960",
    "abs(SHOAllocFactor - 1) < 0.00000003": "not exactly 1",
    "totalIdleFraction >= 0 AND totalIdleFraction < 1": "not from 0 to below 1",
    "opModeFraction = 0": "and a truck with that fuel has no such mode",
    "roadTypeVMTFraction < 0.00001": "and MOVES gives miles off the network no speed, so they are lost",
    "ETOHVolume <= 15": "a gasoline with more than 15% ethanol",
    "coalesce(e200, 0) > 0 OR coalesce(T50, 0) > 0": "a gasoline with neither e200 nor T50",
    "coalesce(e300, 0) > 0 OR coalesce(T90, 0) > 0": "a gasoline with neither e300 nor T90",
    "polProcessID IN (112, 113)": "an evaporative test, which applies to polProcessID 112 and 113 only",
    "polProcessID IN (101, 102, 201, 202, 301, 302)": "an exhaust test, for the running and starts of THC, CO and NOx",
}


def find_unknown_ids(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` is the kind of ID, where the column's name is not."""
    id, kind = pl.col(fact.column), fact.terms or fact.column
    rows = batch.rows(fact.table, fact.where)
    if kind == "zoneID":
        is_known = id.is_in([county * ZONES_PER_COUNTY for county in known_ids("countyID")])
    elif kind == "countyOrStateID":
        is_known = id.is_in([*known_ids("countyID"), *(state * COUNTIES_PER_STATE for state in known_ids("stateID"))])
    elif kind == "ageID":
        is_known = id.is_between(0, _look_up_oldest_ages(batch, rows))
    else:
        is_known = id.is_in(known_ids(kind))
    return _list_wrong_ids(fact, rows.filter(~is_known), "is not one that MOVES knows")


def _look_up_oldest_ages(batch: Batch, rows: pl.DataFrame) -> pl.Series:
    return batch.map_databases(rows, lambda database: OLDEST_AGE[batch.version(database)])


def find_unlisted_ids(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` is the database's own table that must list the ID."""
    rows, list_table = batch.rows(fact.table, fact.where), fact.terms
    # An empty list has its own finding, or may be empty. But a submission's fuel supply needs its formulations.
    if list_table != "fuelformulation" or fact.is_building:
        if not batch.has_rows(list_table):
            return ()
        databases_with_list = batch.databases_with_rows(list_table)
        if not databases_with_list.issuperset(batch.databases_with_rows(fact.table)):
            rows = rows.filter(pl.col(DATABASE).is_in(list(databases_with_list)))
    if batch.has_rows(list_table):
        list_column = "yearID" if list_table == "year" else fact.column  # by check 1102, the fuel year is that year
        listed = batch.rows(list_table).select(DATABASE, pl.col(list_column).alias(fact.column))
        rows = rows.join(listed, on=[DATABASE, fact.column], how="anti", maintain_order="left")
    return _list_wrong_ids(fact, rows, f"is not in the {list_table} table")


def _list_wrong_ids(fact: Fact, rows: pl.DataFrame, problem: str) -> Iterable[Fault]:
    """One fault for each ID, however many of these rows have it."""

    def describe(row: Row) -> str:
        count = f" ({row['rows']:,} rows)" if row["rows"] > 1 else ""
        return f"{word_keys(row, [fact.column])} {problem}{count}"

    if rows.is_empty():
        return ()
    return list_faults(fact, find_groups(rows, [fact.column], pl.lit(True), rows=pl.len()), describe, fact.column)


def find_without_own_id(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """Some row must have the county's own value of the column, which the table `terms` gives."""
    if not (batch.has_rows("county") and batch.has_rows(fact.terms)):
        return ()
    states = batch.rows("county").select(DATABASE, "stateID")
    county_ids = batch.rows(fact.terms).join(states, [DATABASE, "stateID"]).select(DATABASE, county_value=fact.column)
    rows = batch.rows(fact.table).join(county_ids, DATABASE, maintain_order="left")
    may_be_used = (pl.col(fact.column) == pl.col("county_value")).fill_null(True)
    groups = find_groups(rows, ["county_value"], ~pl.col("is_used"), is_used=may_be_used.any())

    def describe(row: Row) -> str:
        id = f"{fact.column} {row['county_value']}"
        return f"no row has {id}, which the {fact.terms} table gives, so MOVES uses none of them"

    return list_faults(fact, groups, describe)


def report_not_checked(fact: Fact, batch: Batch) -> Iterable[Fault]:
    raise NotChecked(f"It needs {fact.terms} from MOVES's default database. EPA's own QA tool makes this check.")


def find_out_of_range(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` are the least and the greatest value. A blank is outside a `given-range`."""
    low, high = fact.names
    is_inside = pl.col(fact.column).is_between(float(low), float(high)).fill_null(fact.rule == "range")
    return _list_wrong_values(fact, batch, is_inside, f"not {low}" if low == high else f"outside {low} to {high}")


def find_impossible_fuels(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """MOVES looks only at the model years that are on the road. An unknown source type has its own finding."""
    oldest_ages = _look_up_oldest_ages(batch, batch.rows(fact.table, fact.where))
    is_on_road = (pl.col("analysisYear") - pl.col("modelYearID")).is_between(0, oldest_ages)
    has_known_type = pl.col("sourceTypeID").is_in(known_ids("sourceTypeID"))
    is_valid = VEHICLE_FUEL.is_in(known_ids("vehicleFuel")) | ~is_on_road | ~has_known_type
    problem = "and MOVES has no emission rates for that fuel and engine in that source type"
    return _list_wrong_values(fact, batch, is_valid, problem)


def find_broken_condition(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` is an SQL condition."""
    problem = _WORDS_BY_CONDITION.get(fact.terms, f"which breaks the rule {fact.terms}")
    return _list_wrong_values(fact, batch, parse_sql(fact.terms), problem)


def _list_wrong_values(fact: Fact, batch: Batch, is_valid: pl.Expr, problem: str) -> Iterable[Fault]:
    """One fault for each row that is not valid. NaN and infinity are left to the rule for columns."""
    rows = batch.rows(fact.table, fact.where).filter(~is_valid)
    if rows.is_empty():
        return ()
    if rows.schema[fact.column].is_float():
        rows = rows.filter(pl.col(fact.column).is_finite().fill_null(True))
    other_keys = [column for column in key_columns(fact.table) if column != fact.column]

    def describe(row: Row) -> str:
        return f"{fact.column} is {show_value(row[fact.column])}{word_group(row, other_keys)}, {problem}"

    return list_faults(fact, rows, describe, fact.column)


def find_unused_values(fact: Fact, batch: Batch) -> Iterable[Fault]:
    """`terms` are columns that MOVES does not read in the rows picked."""

    def describe(row: Row) -> str:
        values = word_keys(row, [column for column in fact.names if (row[column] or 0) > 0])
        return f"{word_keys(row, [fact.column])} has {values}, which MOVES does not use for that fuel"

    rows = batch.rows(fact.table, fact.where).filter(pl.any_horizontal(pl.col(fact.names) > 0))
    return list_faults(fact, rows, describe)


def find_several_values(fact: Fact, batch: Batch) -> Iterable[Fault]:
    def describe(row: Row) -> str:
        ids = [str(id) for id in row["ids"]]
        listing = ", ".join(ids)
        if fact.most_listed and len(ids) > _MOST_VALUES_SHOWN:
            listing = f"{', '.join(ids[:_MOST_VALUES_SHOWN])} and more; {LIST_ALL}"
        return f"{fact.column} has {len(ids):,} values ({listing}), not one"

    distinct_ids = pl.col(fact.column).drop_nulls().unique().sort()
    databases = find_groups(batch.rows(fact.table), [], pl.col("ids").list.len() > 1, ids=distinct_ids)
    return list_faults(fact, databases, describe)


def find_mismatch_with_name(fact: Fact, batch: Batch) -> Iterator[Fault]:
    """The first row of each database whose county or year is not the one in the database's name."""
    rows = batch.rows(fact.table).select(DATABASE, fact.column, *SOURCE_AND_LINE).drop_nulls(fact.column)
    reported = set()
    for database, id, source, line in rows.iter_rows():
        id_in_name = _read_id_in_name(batch.databases[database]["name"] or "", fact.column)
        if id_in_name and int(id_in_name) != id and database not in reported:
            reported.add(database)
            yield Fault(database, f"{fact.column} is {id}, but the name says {id_in_name}.", id, source, line)


def _read_id_in_name(name: str, column: str) -> str | None:
    """The countyID or yearID in a name. A name that does not give them is left to the rule for names."""
    match = NAME_START.match(name)
    if not match:
        return None
    next_character = name.removeprefix(match[0])[:1]
    return None if next_character.isdecimal() else match[column.removesuffix("ID")]
