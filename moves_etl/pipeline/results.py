"""What the pipeline does with the result of a user's transform, before it goes on."""

from __future__ import annotations

from collections.abc import Collection

import attrs
import polars as pl

from moves_etl.domain.fields import UNPARSED, find_field
from moves_etl.errors import PluginError
from moves_etl.host.context import Context
from moves_etl.host.plugins import Transform
from moves_etl.model.cells import add_null_columns, list_cell_columns, list_components
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.operations import restate_year


def enter_operations(data: Dataset, step: Transform, context: Context) -> Dataset:
    """Make the ledger's entries for what `scale`, `move` and `split` did to the data."""
    if not isinstance(data, Dataset):
        return data
    for operation in data._operations:
        if operation.changes_county and not step.gathers():
            raise PluginError(
                f"The transform {step.name!r} moves rows to another county, which may be in another batch. "
                "Give it `def gathers(self): return True`."
            )
        if operation.reason is not None:
            context.change(operation.before, operation.after, operation.reason)
        for notice in operation.notices:
            context.notice(notice)
    return attrs.evolve(data, operations=(), unasked=frozenset())


def follow_year(before: Dataset, after: Dataset) -> Dataset:
    """Where a transform gave all the emissions another year, the header and the other tables take it too."""
    old_years, new_years = _list_years(before), _list_years(after)
    if not new_years or set(new_years) <= set(old_years):
        return after
    tables = restate_year(after.tables)
    if len(old_years) != 1 or len(new_years) != 1:
        return after.replace(**tables)
    is_left_behind = pl.col("year") == old_years[0]
    for name in list_components(after.tables):
        rows = after[name]
        if "year" not in rows.columns or old_years[0] not in rows["year"]:
            continue
        if name == "periods" and "activity" in rows.columns:  # the activity was not projected, and says so
            activity_year = pl.when(is_left_behind, pl.col("activity").is_not_null()).then("year")
            rows = add_null_columns(rows, ["activity_year"]).with_columns(pl.coalesce("activity_year", activity_year))
        tables[name] = rows.with_columns(year=pl.when(is_left_behind).then(new_years[0]).otherwise("year"))
    return after.replace(**tables)


def _list_years(data: Dataset) -> list[int]:
    years = data.table("emissions", "year")["year"].drop_nulls()
    return (years if len(years) else data.table("header", "year")["year"].drop_nulls()).unique().to_list()


def refuse_undeclared(before: Dataset, after: Dataset, needs: Collection[str], name: str, context: Context) -> Dataset:
    """The data without the new columns that nobody declared or needs. One that splits cells is an error."""
    rows = after.table("emissions")
    known = {*before.table("emissions").columns, *needs}
    undeclared = [
        column for column in rows.columns if column not in known and not find_field(column.removesuffix(UNPARSED))
    ]
    if not undeclared:
        return after
    cell = [column for column in list_cell_columns(rows, INVENTORY.tables["emissions"]) if column not in undeclared]
    cell_count = rows.n_unique(cell) if rows.height else 0
    splitting = [column for column in undeclared if rows.height and rows.n_unique([*cell, column]) > cell_count]
    if splitting:
        column = next((column for column in splitting if not rows.schema[column].is_float()), splitting[0])
        raise PluginError(
            f"The transform {name!r} splits emissions by the column {column!r}, which nobody declared. To keep it, "
            f'return [Dimension("{column}")] from the hook register_dimensions, or pass that in plugins=. '
            "To add its rows up, drop it."
        )
    context.notice(
        f"The transform {name!r} added the column {', '.join(undeclared)}, which no output has. "
        "To keep one, declare it with register_dimensions."
    )
    return after.replace(emissions=rows.drop(undeclared))
