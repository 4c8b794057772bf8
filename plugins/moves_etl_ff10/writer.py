"""Writes an inventory as flat files, one for each data category and country."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.domain.sccs import scc_model
from moves_etl.tables.formulas import escape_formulas
from moves_etl_ff10.columns import ACTIVITY_COLUMNS, COUNTRIES, EMISSION_COLUMNS
from moves_etl_ff10.wide_rows import PLACE, activity_rows, emission_rows, fitted, nation

_CATEGORIES = ("Onroad", "Nonroad", "Nonpoint")
_DIGITS = 12


@attrs.frozen(kw_only=True)
class Ff10Writer(Writer):
    """SMOKE flat files in short tons, one for each data category. A name that ends in .gz is compressed."""

    name = "ff10"

    category: Literal["Nonpoint", "Onroad", "Nonroad"] | None = option(
        None, "The format of the file, FF10_ONROAD and so on. By default that of each SCC."
    )
    year: int | None = option(None, "The inventory year, where the source has none.")
    activity: bool = option(False, "Also write the onroad VMT, VPOP and HOTELLING as FF10_ACTIVITY, to NAME-activity.")

    def needs(self) -> list[str]:
        return ["road_type"] if self.activity else []

    def prepare(self, data: Dataset, context: Context) -> Iterator[Part]:
        rows = fitted(data, context)
        _tell_omissions(data, context)
        category = pl.lit(self.category) if self.category else _category(context)
        parts = rows.with_columns(category=category, nation=nation()).partition_by(
            "category", "nation", as_dict=True, include_key=False
        )
        activity = data.table("activity", *PLACE, "period", "measure", "quantity")
        activity = activity.filter(pl.col("scc").str.starts_with("220").fill_null(True))
        home = (self.category or "Onroad", "US")
        if self.activity and activity.height:
            parts.setdefault(home, rows.clear())
        for (name, country), emissions in sorted(parts.items()):
            header = data["header"] if data.table("header").height else pl.DataFrame({"origin": ["table"]})
            tables = {"emissions": emissions, "header": header.with_columns(category=pl.lit(name))}
            if self.activity and (name, country) == home:
                tables["activity"] = activity
            label = name if country == "US" else f"{name}-{country}"
            yield Part(Dataset("inventory", tables), name=label.lower(), digits=_DIGITS)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        first = next(batch for batch in batches if batch.table("emissions").height or batch.table("activity").height)
        country = first.table("emissions", "country").select(nation().first().fill_null("US")).item()
        heading = {"COUNTRY": COUNTRIES.get(country, country), "YEAR": self._year(batches)}
        for field in ("model_name", "model_version"):
            if len(stated := _values([first], "header", field)) == 1:
                heading[field.upper()] = stated.pop()
        kind = f"FF10_{first['header']['category'][0].upper()}"
        _write(output.path, {"FORMAT": kind} | heading, EMISSION_COLUMNS, map(emission_rows, batches))
        if not self.activity:
            return
        if any(activity_rows(batch, context).height for batch in batches):
            blocks = (activity_rows(batch, context) for batch in batches)
            _write(output.sibling("activity"), {"FORMAT": "FF10_ACTIVITY"} | heading, ACTIVITY_COLUMNS, blocks)
        elif kind == "FF10_ONROAD" or "Onroad" not in _categories(context):
            raise InputError(
                "There are no onroad miles, vehicles or hotelling hours to write. Select them under General Output "
                "in MOVES, or leave ff10.activity off."
            )

    def _year(self, batches: Iterable[Dataset]) -> int:
        years = _values(batches, "emissions", "year") | _values(batches, "header", "year")
        years |= {self.year} if self.year else set()
        if not years:
            raise InputError("A flat file needs its year. Pass --set ff10.year=YEAR.")
        if len(years) > 1:
            listed = " and ".join(map(str, sorted(years)))
            raise InputError(f"A flat file holds one year, not {listed}. Convert one year at a time.")
        return int(years.pop())


def _values(batches: Iterable[Dataset], table: str, column: str) -> set[Any]:
    return {value for batch in batches for value in batch.table(table, column)[column].drop_nulls().unique()}


def _categories(context: Context) -> set[str]:
    """The categories of the whole job, of which one call of `write` sees only one."""
    sccs = pl.DataFrame({"scc": list(_values(context.result, "emissions", "scc"))}, {"scc": pl.String})
    return set(sccs.select(_category(context)).to_series())


def _category(context: Context) -> pl.Expr:
    """EIS's category of each SCC, or failing that the one that its first digits suggest."""
    scc, codes = pl.col("scc"), context.reference("codes", "scc")
    guess = scc_model(scc).str.to_titlecase().fill_null("Nonpoint")
    if codes is None or "category" not in codes.columns:
        return guess
    codes = codes.filter(pl.col("category").is_in(_CATEGORIES)).unique("code")
    return scc.replace_strict(codes["code"], codes["category"], default=guess, return_dtype=pl.String)


def _tell_omissions(data: Dataset, context: Context) -> None:
    for name, rows in data.tables.items():
        if rows.height and name not in ("emissions", "activity") and not INVENTORY.is_shared(name):
            what = "throughput" if name == "periods" else name.replace("_", " ")
            context.notice(f"A flat file of emissions has no place for the {what} of the inventory.")


def _write(path: Path, heading: Mapping[str, object], columns: tuple[str, ...], blocks: Iterable[pl.DataFrame]) -> None:
    lines = [f"#{name}={' '.join(str(value).split())}" for name, value in heading.items()]
    # SMOKE reads line by line, splits at spaces and semicolons too, and knows no way to write a quote inside quotes.
    text = escape_formulas(pl.col(pl.String).str.replace_all(r"[\r\n]+", " ").str.replace_all('"', "'"))
    text = pl.when(text.str.contains(r"[\s,;'!]|^$")).then('"' + text + '"').otherwise(text).name.keep()
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("wb"))
        packed = path.suffix.lower() == ".gz"
        file = stack.enter_context(gzip.GzipFile("", "wb", 6, raw, mtime=0)) if packed else raw
        file.write("\n".join([*lines, ",".join(columns), ""]).encode())
        for rows in blocks:
            rows = rows.with_columns(pl.lit(None, pl.Float64).alias(c) for c in columns if c not in rows.columns)
            file.write(
                rows.select(columns).with_columns(text).write_csv(include_header=False, quote_style="never").encode()
            )
