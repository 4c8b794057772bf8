"""Rules for the values of one column."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from moves_etl import NotChecked
from moves_etl_county.batch import (
    DATABASE,
    LIST_ALL,
    OLDEST_AGE,
    PLACE,
    Batch,
    Breach,
    Row,
    breaches,
    keys,
    of,
    offending_groups,
    show,
    sql,
)
from moves_etl_county.facts import Fact

_NAME = re.compile(r"c(?P<countyID>\d{5})y(?P<yearID>\d{4})(?!\d)", re.IGNORECASE)


def known(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is the kind of ID, where the column's name is not."""
    id, kind = pl.col(fact.column), fact.terms or fact.column
    rows = batch.rows(fact.table, fact.where)
    if kind == "zoneID":
        sound = (id // 10).is_in(batch.ids("countyID")) & (id % 10 == 0)
    elif kind == "countyOrStateID":
        sound = id.is_in([*batch.ids("countyID"), *(state * 1000 for state in batch.ids("stateID"))])
    elif kind == "ageID":
        sound = id.is_between(0, batch.of_database(rows, lambda database: OLDEST_AGE[batch.version(database)]))
    else:
        sound = id.is_in(batch.ids(kind))
    return _strangers(fact, rows.filter(~sound), "is not one that MOVES knows")


def listed(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is the database's own table that must list the ID."""
    rows, key = batch.rows(fact.table, fact.where), [DATABASE, fact.column]
    if fact.terms != "fuelformulation" or fact.building:
        # Another empty list has its own finding, or may be empty.
        if not batch.has(fact.terms):
            return ()
        if not batch.filled(fact.table) <= batch.filled(fact.terms):
            rows = rows.filter(pl.col(DATABASE).is_in(list(batch.filled(fact.terms))))
    if batch.has(fact.terms):
        # Check 1102 has a year's fuel year be that year.
        own = pl.col("yearID" if fact.terms == "year" else fact.column).alias(fact.column)
        rows = rows.join(batch.rows(fact.terms).select(DATABASE, own), on=key, how="anti", maintain_order="left")
    return _strangers(fact, rows, f"is not in the {fact.terms} table")


def local(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """Some row has the county's own value of the column, which the table `terms` gives."""
    if not (batch.has("county") and batch.has(fact.terms)):
        return ()
    places = batch.rows("county").select(DATABASE, "stateID")
    own = batch.rows(fact.terms).join(places, [DATABASE, "stateID"]).select(DATABASE, own=fact.column)
    rows = batch.rows(fact.table).join(own, DATABASE, maintain_order="left")
    is_own = pl.col(fact.column) == pl.col("own")
    found = offending_groups(rows, ["own"], ~pl.col("is_used"), is_used=is_own.fill_null(True).any())

    def say(row: Row) -> str:
        return f"no row has {fact.column} {row['own']}, which the {fact.terms} table gives, so MOVES uses none of them"

    return breaches(fact, found, say)


def _strangers(fact: Fact, rows: pl.DataFrame, fault: str) -> Iterable[Breach]:
    def say(row: Row) -> str:
        count = f" ({row['rows']:,} rows)" if row["rows"] > 1 else ""
        return f"{keys(row, [fact.column])} {fault}{count}"

    if rows.is_empty():
        return ()
    return breaches(fact, offending_groups(rows, [fact.column], pl.lit(True), rows=pl.len()), say, fact.column)


def unchecked(fact: Fact, batch: Batch) -> Iterable[Breach]:
    raise NotChecked(f"It needs {fact.terms} from MOVES's default database. EPA's own QA tool makes this check.")


def in_range(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` are the least and the greatest value. A blank is outside a `given-range`."""
    low, high = fact.names
    due = f"not {low}" if low == high else f"outside {low} to {high}"
    inside = pl.col(fact.column).is_between(float(low), float(high))
    return _outliers(fact, batch, inside.fill_null(fact.rule == "range"), due)


def fuels(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """MOVES looks only at the model years that are on the road."""
    kind = pl.col("sourceTypeID") * 10_000 + pl.col("fuelTypeID") * 100 + pl.col("engTechID")
    oldest = batch.of_database(batch.rows(fact.table, fact.where), lambda name: OLDEST_AGE[batch.version(name)])
    is_on_road = (pl.col("analysisYear") - pl.col("modelYearID")).is_between(0, oldest)
    sound = (
        kind.is_in(batch.ids("vehicleFuel")) | ~is_on_road | ~pl.col("sourceTypeID").is_in(batch.ids("sourceTypeID"))
    )
    return _outliers(fact, batch, sound, "and MOVES has no emission rates for that fuel and engine in that source type")


def holds(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` is an SQL condition."""
    return _outliers(fact, batch, sql(fact.terms), _PLAIN.get(fact.terms) or f"which breaks the rule {fact.terms}")


_PLAIN = {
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


def unused(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` are columns that MOVES does not read in the rows picked."""

    def say(row: Row) -> str:
        given = [name for name in fact.names if (row[name] or 0) > 0]
        return f"{keys(row, [fact.column])} has {keys(row, given)}, which MOVES does not use for that fuel"

    return breaches(fact, batch.rows(fact.table, fact.where).filter(pl.any_horizontal(pl.col(fact.names) > 0)), say)


def _outliers(fact: Fact, batch: Batch, sound: pl.Expr, fault: str) -> Iterable[Breach]:
    rows = batch.rows(fact.table, fact.where).filter(~sound)
    if rows.is_empty():
        return ()
    if rows.schema[fact.column].is_float():
        rows = rows.filter(pl.col(fact.column).is_finite().fill_null(True))
    key = [column.name for column in batch.columns(fact.table) if column.key and column.name != fact.column]
    return breaches(
        fact, rows, lambda row: f"{fact.column} is {show(row[fact.column])}{of(row, key)}, {fault}", fact.column
    )


def single(fact: Fact, batch: Batch) -> Iterable[Breach]:
    ids = pl.col(fact.column).drop_nulls().unique().sort()
    rows = offending_groups(batch.rows(fact.table), [], pl.col("ids").list.len() > 1, ids=ids)

    def say(row: Row) -> str:
        most = 5 if fact.listed else len(row["ids"])
        shown = ", ".join(map(str, row["ids"][:most])) + f" and more; {LIST_ALL}" * bool(row["ids"][most:])
        return f"{fact.column} has {len(row['ids']):,} values ({shown}), not one"

    return breaches(fact, rows, say)


def named(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """A name that gives no county and year is left to the rule `name`."""
    rows = batch.rows(fact.table).select(DATABASE, fact.column, *PLACE).drop_nulls(fact.column)
    reported = set()
    for database, id, source, line in rows.iter_rows():
        name = batch.databases[database]["name"]
        if (match := _NAME.match(name or "")) and int(match[fact.column]) != id and database not in reported:
            reported.add(database)
            yield Breach(database, f"{fact.column} is {id}, but the name says {match[fact.column]}.", id, source, line)
