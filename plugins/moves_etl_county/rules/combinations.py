"""Rules for which rows a table must have."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from moves_etl_county.batch import (
    DATABASE,
    FIRST_MODEL_YEAR,
    LIST_ALL,
    OLDEST_AGE,
    Batch,
    Breach,
    Row,
    breaches,
    keys,
    of,
    offending_groups,
)
from moves_etl_county.facts import Fact, facts

_ROADS = (2, 3, 4, 5)
_LAST_MODEL_YEAR = 2060
_UPGRADE = "These are MOVES4's ages and model years. Pass --moves-version 4, and for MOVES5 --transform upgrade too."
_ZEROS = "Add the missing rows. Where the rest of their group sums to 1 they are 0, and --transform repair adds them."


def complete(fact: Fact, batch: Batch) -> Iterator[Breach]:
    """`terms` are the columns to combine. The year and the zone are not among them, since a database has one."""
    has_sum = any(other.table == fact.table and other.rule == "sum" for other in facts())
    for database, absent, due in missing(fact, batch):
        is_older = database in batch.moves4_signs and batch.version(database) == 5
        remedy = _UPGRADE if is_older and {"ageID", "modelYearID"} & {*fact.names} else _ZEROS if has_sum else None
        level = None
        if fact.building:
            holes = _holes(fact, batch.rows(fact.table).filter(pl.col(DATABASE) == database), absent)
            absent, level = (holes, None) if holes.height else (absent, "warning")
        more = absent.height - 1 if fact.listed else 0
        others = f", nor for {more:,} more of the {due:,} combinations; {LIST_ALL}" if more else ""
        for row in absent.head(absent.height - more).iter_rows(named=True):
            yield Breach(database, f"there is no row for {keys(row, fact.names)}{others}.", remedy=remedy, level=level)


def _holes(fact: Fact, given: pl.DataFrame, absent: pl.DataFrame) -> pl.DataFrame:
    """The absent rows that neither a narrower run nor a fraction of 0 explains.

    A table for a narrower run lacks an ID altogether. Within a group of fractions, the sum tells what is missing.
    """
    sums = [other.names for other in facts() if other.table == fact.table and other.rule == "sum"]
    by = [name for name in fact.names if not sums or name in sums[0]]
    if not by:
        return absent.clear()
    within = absent.filter(pl.col(name).is_in(given[name].unique().implode()) for name in by)
    return within.join(given.select(by), by, how="anti", maintain_order="left")


def missing(fact: Fact, batch: Batch) -> Iterator[tuple[str, pl.DataFrame, int]]:
    """Each database that lacks combinations, with those and the number that are due."""
    alike: dict[tuple[int, int | None], list[str]] = {}
    for database in sorted(batch.filled(fact.table)):
        year, lacked = batch.databases[database]["year"], batch.layout.get((database, fact.table), {}).get("missing")
        if {*fact.names}.isdisjoint(lacked or ()) and (year is not None or "modelYearID" not in fact.names):
            alike.setdefault((batch.version(database), year), []).append(database)
    for (version, year), databases in alike.items():
        due = combinations(fact.names, batch, version, year or 0)
        given = batch.rows(fact.table).select(DATABASE, *fact.names)
        counts = dict(_counted(given, due).rows())
        for database in databases:
            if counts.get(database, 0) < due.height:
                own = given.filter(pl.col(DATABASE) == database)
                yield database, due.join(own, fact.names, how="anti", maintain_order="left"), due.height


def _counted(given: pl.DataFrame, due: pl.DataFrame) -> pl.DataFrame:
    """How many of the combinations each database has. IDs packed in one number count faster than they join."""
    names = due.columns
    packed = pl.sum_horizontal(pl.col(name) * 4096**place for place, name in enumerate(names))
    is_due = [pl.col(name).is_in(due[name].unique().implode()) for name in names]
    is_due += [packed.is_in(due.select(packed).to_series().implode())] if "fuelTypeID" in names else []
    return given.lazy().filter(is_due).group_by(DATABASE).agg(packed.n_unique()).collect()


def combinations(names: Sequence[str], batch: Batch, version: int, year: int) -> pl.DataFrame:
    """Every combination of the IDs, in order. A source type has only the fuels that MOVES knows for it."""
    oldest = OLDEST_AGE[version]
    special: dict[str, Sequence[int]] = {
        "ageID": range(oldest + 1),
        "modelYearID": range(max(year - oldest, FIRST_MODEL_YEAR[version]), year + 1),
        "roadTypeID": _ROADS,
        "opModeID": batch.ids("startOpModeID"),
    }
    rows = pl.DataFrame({"": [0]})
    for name in names:
        ids = pl.Series(name, sorted(special[name] if name in special else batch.ids(name)), pl.Int64)
        rows = rows.join(ids.to_frame(), how="cross", maintain_order="left_right")
    if "fuelTypeID" in names:
        rows = rows.join(vehicle_fuels(batch), ["sourceTypeID", "fuelTypeID"], how="semi", maintain_order="left")
    return rows.drop("")


def vehicle_fuels(batch: Batch) -> pl.DataFrame:
    """The fuels and engines that each source type may have."""
    kind = pl.lit(pl.Series(batch.ids("vehicleFuel")))
    return pl.select(sourceTypeID=kind // 10_000, fuelTypeID=kind // 100 % 100, engTechID=kind % 100)


def paired(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """`terms` are two IDs that must have equally many rows, and then any grouping."""
    (one, other, *by), id = fact.names, pl.col(fact.column)
    counts = {"one": (id == int(one)).sum(), "other": (id == int(other)).sum()}
    found = offending_groups(batch.rows(fact.table, fact.where), by, pl.col("one") != pl.col("other"), **counts)

    def say(row: Row) -> str:
        picked = f", where {fact.where}" if fact.where else ""
        return f"{fact.column} {one} and {other} have {row['one']:,} and {row['other']:,} rows{of(row, by)}{picked}"

    remedy = _ZEROS if fact.table == "fuelusagefraction" else None
    return (breach._replace(remedy=remedy) for breach in breaches(fact, found, say))


def spans(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """A range runs from the column to the last of `terms`. The others are the grouping."""
    *by, last = fact.names
    begin, end, reached = pl.col(fact.column), pl.col(last), pl.col("reached")
    found = (
        batch.rows(fact.table, fact.where)
        .lazy()
        .drop_nulls([fact.column, *fact.names])
        .sort(fact.column, last, maintain_order=True)
        .with_columns(reached=end.cum_max().shift().over(DATABASE, *by))
        .filter((begin > end) | (begin != reached + 1))
        .collect()
    )

    def say(row: Row) -> str:
        first, final, before = row[fact.column], row[last], row["reached"]
        if first > final:
            return f"model years {first} to {final} run backwards{of(row, by)}"
        if first <= before:
            return f"model years {first} to {min(final, before)} are in two ranges{of(row, by)}"
        return f"model years {before + 1} to {first - 1} are in no range{of(row, by)}"

    return breaches(fact, found, say, fact.column)


def covers(fact: Fact, batch: Batch) -> Iterable[Breach]:
    """A group's ranges, as in `spans`, reach from MOVES's first model year to its last, and each year is in one."""
    *by, last = fact.names
    rows = batch.rows(fact.table).drop_nulls([fact.column, last]).sort(fact.column, maintain_order=True)
    rows = rows.with_columns(due=batch.of_database(rows, lambda database: FIRST_MODEL_YEAR[batch.version(database)]))
    begin, end, due = pl.col("begin"), pl.col("end"), pl.col("due")
    holes = (pl.col(fact.column) > pl.col(last).cum_max().shift() + 1).any()
    wrong = (begin > due) | (end < _LAST_MODEL_YEAR)
    if "opModeID" in rows.columns:  # `spans` looks at one mode at a time, and misses a gap between two modes' ranges
        wrong |= pl.col("holes")
    found = offending_groups(rows, by, wrong, begin=pl.min(fact.column), end=pl.max(last), due=due.first(), holes=holes)
    older = "MOVES5's model years begin in 1950. Begin the first range there, as --transform upgrade does for MOVES4's."
    found = found.with_columns(remedy=pl.when((begin == FIRST_MODEL_YEAR[4]) & (begin > due)).then(pl.lit(older)))

    def say(row: Row) -> str:
        given = f"{row['begin']} to {row['end']}{' with a gap' * row['holes']}"
        return f"model years run from {given}{of(row, by)}, and MOVES needs {row['due']} to {_LAST_MODEL_YEAR}"

    return breaches(fact, found, say)
