"""What reads of MOVES output with different transforms both hold: emissions are reported, and activity counts once."""

from collections.abc import Sequence

import polars as pl

from moves_etl.domain.sccs import scc_model
from moves_etl.errors import InputError
from moves_etl.model.cells import list_cell_columns
from moves_etl.model.dataset import Dataset
from moves_etl.model.inventory import INVENTORY
from moves_etl.model.inventory_tables import AMOUNTS

READ = "read number"  # a working column, which is null for a source that was an inventory already
_PROCESS = ["county", "year", "period", "scc"]
_TOLERANCE = 1e-4  # an export may have only six digits


def find_overlap(data: Dataset, labels: Sequence[str]) -> pl.DataFrame:
    """The cells that an earlier read has too. `labels` names each read."""
    rows = data.table("emissions", READ, *_PROCESS, "pollutant", "emissions", "model")
    rows = rows.filter(pl.col(READ).is_not_null(), pl.col("emissions") != 0)
    rows = rows.with_columns(model=pl.coalesce("model", scc_model(pl.col("scc"))))
    total = ["county", "year", "period", "pollutant", "model"]
    rows = rows.filter(pl.col(READ).n_unique().over(total) > 1)
    columns = list_cell_columns(rows, INVENTORY.tables["emissions"])
    details = [name for name in columns if name not in (*total, "scc", "run", READ)]
    # A detail that some row of a total leaves out stands for all its values.
    rows = rows.with_columns(pl.when(~pl.col("scc").has_nulls().over(total)).then("scc"))
    rows = rows.with_columns(pl.when(~pl.col(name).has_nulls().over(*total, "scc")).then(name) for name in details)
    rows = rows.with_columns(first=pl.min(READ).over(*total, "scc", *details)).filter(pl.col(READ) > pl.col("first"))
    cells = rows.select(*_PROCESS, "pollutant", "first", READ).unique(maintain_order=True)
    first, second = (
        pl.col(name).replace_strict(dict(enumerate(labels)), return_dtype=pl.String) for name in ("first", READ)
    )
    message = pl.format("The reads of {} and {} both hold this {}.", first, second, "pollutant")
    return cells.select("county", "scc", "period", "pollutant", message=message)


def drop_repeated_activity(data: Dataset) -> Dataset:
    """The batch with only the first read's copy of each amount of activity, and without the column READ."""
    tables = {}
    for name in AMOUNTS.keys() & data.tables.keys():
        rows = data.table(name, READ) if name == "emissions" else _drop_copies(data, name)
        tables[name] = rows.drop(READ)
    return data.replace(**tables)


def _drop_copies(data: Dataset, table: str) -> pl.DataFrame:
    rows, amount = data.table(table, READ, *_PROCESS, AMOUNTS[table]), pl.col(AMOUNTS[table])
    cell = [column for column in list_cell_columns(rows, INVENTORY.tables[table]) if column != READ]
    by_read = rows.drop_nulls([READ, AMOUNTS[table]]).group_by(*cell, READ).agg(amount.sum())
    agrees = amount.max() - amount.min() <= _TOLERANCE * amount.abs().max()
    repeated = by_read.filter(pl.len().over(cell) > 1).with_columns(agrees=agrees.over(cell))
    _refuse_disagreement(repeated.filter(~pl.col("agrees")), data)
    copies = repeated.filter("agrees", pl.col(READ) > pl.min(READ).over(cell))
    kept = rows.join(copies, [*cell, READ], how="anti", nulls_equal=True, maintain_order="left")
    return kept.select(data.table(table, READ).columns)


def _refuse_disagreement(activity: pl.DataFrame, data: Dataset) -> None:
    """Reads that share a pollutant are parts or copies, and are left to the checks of doubled emissions."""
    if activity.is_empty():
        return
    emissions = data.table("emissions", READ, *_PROCESS, "pollutant").drop_nulls(READ)
    shared = emissions.filter(pl.col(READ).n_unique().over(*_PROCESS, "pollutant") > 1)
    in_doubt = activity.join(shared, _PROCESS, how="anti", nulls_equal=True).sort(_PROCESS)
    if in_doubt.height:
        county, scc = in_doubt["county", "scc"].row(0)
        subject = f"SCC {scc} of county {county}" if scc else f"county {county}"
        raise InputError(
            f"Two reads with different transforms give different activity for {subject}, so neither can be chosen. "
            "Give runs that were split the same transforms, and check that they had the same inputs."
        )
