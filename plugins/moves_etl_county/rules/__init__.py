"""The general rules. Only those in `columns` find a blank, an unreadable cell or NaN: the others pass over them."""

from collections.abc import Callable, Collection, Iterable, Sequence

import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.tables.batches import per_batch
from moves_etl_county.batch import Batch, Breach, show
from moves_etl_county.facts import Fact
from moves_etl_county.rules import activity, columns, combinations, fractions, selections, tables, values

Rule = Callable[[Fact, Batch], Iterable[Breach]]
_OF_ROWS: dict[str, Rule] = {
    "known": values.known,
    "listed": values.listed,
    "local": values.local,
    "unused": values.unused,
    "unchecked": values.unchecked,
    "range": values.in_range,
    "given-range": values.in_range,
    "fuels": values.fuels,
    "holds": values.holds,
    "single": values.single,
    "named": values.named,
    **dict.fromkeys(fractions.SUMS, fractions.sums_to_one),
    "flat": fractions.flat,
    "alike": fractions.alike,
    "swapped": fractions.swapped,
    "complete": combinations.complete,
    "paired": combinations.paired,
    "spans": combinations.spans,
    "covers": combinations.covers,
    "each": selections.each,
    "each-selected": selections.each,
    "shared-to-each": selections.shared_to_each,
    "off-network": selections.off_network,
    "needs": tables.needs,
    "driven-daily": activity.driven_daily,
    "driven": activity.driven,
    "mileage": activity.mileage,
    "fleet-mileage": activity.fleet_mileage,
    "overwritten": tables.unexpected,
    "retired": tables.unexpected,
}
_OF_DATABASES: dict[str, Rule] = {
    "filled": tables.filled,
    "hollow": tables.hollow,
    "filled-or-flagged": tables.filled_or_flagged,
    "one-of": tables.one_of,
    "at-most-one": tables.one_of,
    "name": tables.name,
    "tables": tables.present,
    "layout": columns.layout,
    "moves4": tables.moves4,
    "columns": columns.defined,
    "has": columns.has,
    "declares": columns.declares,
    "other-columns": columns.others_fit,
}
_TEXTS = ("message", "value", "county", "source", "level", "remedy")
_FINDING = pl.Schema({**dict.fromkeys(_TEXTS, pl.String()), "line": pl.Int64(), "stands_for": pl.Int64()})
_NOTHING = pl.DataFrame()
_batch_of = per_batch(Batch)


def apply(facts: Sequence[Fact], data: Dataset, context: Context, models: Collection[str] = ()) -> pl.DataFrame:
    """The findings of one check; with `models`, only in the databases of those."""
    batch = _batch_of(data, context)
    judged = {database for database, about in batch.databases.items() if not models or about["model"] in models}
    if models and not judged:
        raise NotApplicable
    found = []
    for fact in facts:
        if fact.rule in _OF_ROWS and not batch.has(fact.table):
            continue
        for breach in (_OF_ROWS.get(fact.rule) or _OF_DATABASES[fact.rule])(fact, batch):
            if breach.database not in judged:
                continue
            if fact.moves and batch.version(breach.database) != int(fact.moves):
                continue
            about, table = batch.databases[breach.database], fact.table if breach.table is None else breach.table
            message = f"{breach.database.rpartition('/')[2]}{', ' if table else ''}{table}: {breach.text}"
            value = None if breach.value is None else show(breach.value)
            source = breach.source or batch.layout.get((breach.database, table), about)["source"]
            words = message, value, about["county"], source, breach.level or fact.level, breach.remedy
            found.append((*words, breach.line, breach.stands_for))
    return pl.DataFrame(found, schema=_FINDING, orient="row") if found else _NOTHING
