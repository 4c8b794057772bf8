"""Holds the codes in a user's table to EIS's lists and to the inventory: none is wrong or idle without a word."""

from collections.abc import Sequence

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.wording import some
from moves_etl_inventory import species

_LISTS = ("state", "county", "tribe", "scc", "pollutant", "period")
# What a list that lags behind EIS's cannot rule out: nonpoint and mobile SCCs start with 2.
_PLAUSIBLE = {"scc": r"^2[0-9]{9}$", "tribe": r"^[0-9]{3}$"}
_OURS = {
    "pollutant": r"^MOVES-[0-9]+$",
    "period": r"^AS-RUN$|-PARTIAL$|^(AVERAGE-DAY|WEEKDAY|WEEKEND-DAY)",
    "scc": r"^220[0-9]{7}$",
}


def refuse_unknown_codes(rules: pl.DataFrame, cells: pl.DataFrame, remedy: str, context: Context) -> None:
    """A code exists if EIS lists it or the inventory has it. `rules` may have a kind of code as `to_KIND` too."""
    index = context.reference("codes", "index")
    for column in (column for column in rules.columns if column.removeprefix("to_") in _LISTS):
        kind, code = column.removeprefix("to_"), pl.col(column).str.to_uppercase()
        if index is None or (listed := context.reference("codes", kind)) is None:
            return
        known = [listed["code"], cells[kind].unique()] if kind in cells.columns else [listed["code"]]
        known += [species.species()["code"]] if kind == "pollutant" else []
        exists = code.is_in(pl.concat(known).str.to_uppercase().implode()) | code.str.contains(_OURS.get(kind, "[*?]"))
        unknown = rules.filter(~exists, ~code.str.contains("[*?]"))
        about = index.row(by_predicate=pl.col("list") == kind, named=True)
        doubt = code.str.contains(_PLAUSIBLE[kind]) if about["ages"] or about["partial"] else pl.lit(False)
        if (wrong := unknown.filter(~doubt)).height:
            row = wrong.row(0, named=True)
            raise InputError(
                f"{row['source']}:{row['line']}: there is no {'SCC' if kind == 'scc' else kind} {row[column]}. "
                f"Correct it, or bring in a newer list with `moves-etl codes import`. {remedy}".strip()
            )
        if unknown.height and column != kind:  # an idle key is named as such
            context.notice(
                f"{rules['source'][0]}: {column} {some(unknown[column].unique(maintain_order=True).to_list())} is not "
                f"in the list of {about['date']}. Check that EIS has it."
            )


def idle_rules(rules: pl.DataFrame, used: pl.DataFrame, keys: Sequence[str]) -> str | None:
    """A sentence that names the rows whose `rule` is not among those used."""
    idle = rules.join(used, on="rule", how="anti", maintain_order="left")
    if idle.is_empty():
        return None
    codes = [" ".join(filter(None, row)) or "any" for row in idle.select(keys).unique(maintain_order=True).iter_rows()]
    place = f"{idle['source'][0]}:{idle['line'][0]}"
    return f"{place}: {idle.height} row(s), from this one on, match no emissions: {some(codes)}."
