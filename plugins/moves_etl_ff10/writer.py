"""Writes an inventory as flat files, one for each data category and country."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, cast

import attrs
import polars as pl

from moves_etl import INVENTORY, Context, Dataset, InputError, Output, Part, Writer, option
from moves_etl.domain.points import POINT_REMEDY, has_point_scc, is_said_to_hold_points
from moves_etl.domain.sccs import scc_model
from moves_etl.tables.formulas import escape_formulas
from moves_etl_ff10.columns import ACTIVITY_COLUMNS, COUNTRY_NAMES, EMISSION_COLUMNS, SIGNIFICANT_DIGITS
from moves_etl_ff10.wide_rows import NATION, PLACE, fit_emissions, make_activity_rows, make_emission_rows

_CATEGORIES = ("Onroad", "Nonroad", "Nonpoint")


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
        _refuse_point_sources(data)
        rows = fit_emissions(data, context)
        _tell_of_omitted_tables(data, context)
        category_of_row = pl.lit(self.category) if self.category else _categorize_sccs(context)
        rows_by_file = rows.with_columns(category=category_of_row, nation=NATION).partition_by(
            "category", "nation", as_dict=True, include_key=False
        )
        activity = _select_onroad_activity(data)
        file_with_activity = (self.category or "Onroad", "US")
        if self.activity and activity.height:
            rows_by_file.setdefault(file_with_activity, rows.clear())
        header = data["header"] if data.table("header").height else pl.DataFrame({"origin": ["table"]})
        for (category, nation), emissions in sorted(rows_by_file.items()):
            tables = {"emissions": emissions, "header": header.with_columns(category=pl.lit(category))}
            if self.activity and (category, nation) == file_with_activity:
                tables["activity"] = activity
            name = category if nation == "US" else f"{category}-{nation}"
            yield Part(Dataset("inventory", tables), name=name.lower(), digits=SIGNIFICANT_DIGITS)

    def write(self, batches: Iterable[Dataset], output: Output, context: Context) -> None:
        first = next(batch for batch in batches if batch.table("emissions").height or batch.table("activity").height)
        heading = _make_heading(first, self._find_year(batches))
        category = first["header"]["category"][0]
        emissions_heading = {"FORMAT": f"FF10_{category.upper()}"} | heading
        _write_file(output.path, emissions_heading, EMISSION_COLUMNS, map(make_emission_rows, batches))
        if not self.activity:
            return
        if any(make_activity_rows(batch, context).height for batch in batches):
            blocks = (make_activity_rows(batch, context) for batch in batches)
            _write_file(output.sibling("activity"), {"FORMAT": "FF10_ACTIVITY"} | heading, ACTIVITY_COLUMNS, blocks)
        elif category == "Onroad" or "Onroad" not in _find_categories_of_job(context):
            raise InputError(
                "There are no onroad miles, vehicles or hotelling hours to write. Select them under General Output "
                "in MOVES, or leave ff10.activity off."
            )

    def _find_year(self, batches: Iterable[Dataset]) -> int:
        years = _collect_values(batches, "emissions", "year") | _collect_values(batches, "header", "year")
        if self.year:
            years.add(self.year)
        if not years:
            raise InputError("A flat file needs its year. Pass --set ff10.year=YEAR.")
        if len(years) > 1:
            listed_years = " and ".join(map(str, sorted(years)))
            raise InputError(f"A flat file holds one year, not {listed_years}. Convert one year at a time.")
        return int(years.pop())


def _select_onroad_activity(data: Dataset) -> pl.DataFrame:
    """Rows without an SCC are kept, so that they are refused and not lost."""
    activity = data.table("activity", *PLACE, "period", "measure", "quantity")
    return activity.filter(pl.col("scc").str.starts_with("220").fill_null(True))


def _collect_values(batches: Iterable[Dataset], table: str, column: str) -> set[Any]:
    return {value for batch in batches for value in batch.table(table, column)[column].drop_nulls().unique()}


def _find_categories_of_job(context: Context) -> set[str]:
    """One call of `write` sees only one of them."""
    sccs = pl.DataFrame({"scc": list(_collect_values(context.result, "emissions", "scc"))}, {"scc": pl.String})
    return set(sccs.select(_categorize_sccs(context)).to_series())


def _refuse_point_sources(data: Dataset) -> None:
    emissions = data.table("emissions", "scc")
    is_stated = is_said_to_hold_points(emissions, data.table("header", "category")["category"])
    if is_stated or emissions.select(has_point_scc(pl.col("scc")).any()).item():
        remedy = POINT_REMEDY if is_stated else "Take the rows with SCCs of eight digits out."
        raise InputError(f"A source holds point sources, which FF10 takes only with their stacks. {remedy}")


def _categorize_sccs(context: Context) -> pl.Expr:
    """EIS's category of each SCC, or failing that the one that its first digits suggest."""
    scc = pl.col("scc")
    by_digits = scc_model(scc).str.to_titlecase().fill_null("Nonpoint")
    codes = context.reference("codes", "scc")
    if codes is None or "category" not in codes.columns:
        return by_digits
    codes = codes.filter(pl.col("category").is_in(_CATEGORIES)).unique("code")
    return scc.replace_strict(codes["code"], codes["category"], default=by_digits, return_dtype=pl.String)


def _tell_of_omitted_tables(data: Dataset, context: Context) -> None:
    for name, rows in data.tables.items():
        if rows.height and name not in ("emissions", "activity") and not INVENTORY.is_shared(name):
            subject = "throughput" if name == "periods" else name.replace("_", " ")
            context.notice(f"A flat file of emissions has no place for the {subject} of the inventory.")


def _make_heading(batch: Dataset, year: int) -> dict[str, object]:
    """The values of a file's first lines, but for its format."""
    nation = batch.table("emissions", "country").select(NATION.first().fill_null("US")).item()
    heading: dict[str, object] = {"COUNTRY": COUNTRY_NAMES.get(nation, nation), "YEAR": year}
    for field in ("model_name", "model_version"):
        values = _collect_values([batch], "header", field)
        if len(values) == 1:
            heading[field.upper()] = values.pop()
    return heading


def _write_file(
    path: Path, heading: Mapping[str, object], columns: tuple[str, ...], blocks: Iterable[pl.DataFrame]
) -> None:
    with _create_file(path) as file:
        for name, value in heading.items():
            one_line = " ".join(str(value).split())
            file.write(f"#{name}={one_line}\n".encode())
        file.write(f"{','.join(columns)}\n".encode())
        for rows in blocks:
            absent_columns = [pl.lit(None, pl.Float64).alias(name) for name in columns if name not in rows.columns]
            rows = rows.with_columns(absent_columns).select(columns).with_columns(_quote_for_smoke(pl.col(pl.String)))
            file.write(rows.write_csv(include_header=False, quote_style="never").encode())


@contextmanager
def _create_file(path: Path) -> Iterator[IO[bytes]]:
    with path.open("wb") as file:
        if path.suffix.lower() == ".gz":
            # With no name and no time in it, the same rows give the same bytes.
            with gzip.GzipFile(filename="", mode="wb", compresslevel=6, fileobj=file, mtime=0) as packed_file:
                yield cast(IO[bytes], packed_file)
        else:
            yield file


def _quote_for_smoke(text: pl.Expr) -> pl.Expr:
    """SMOKE reads line by line, splits at spaces and semicolons too, and knows no way to write a quote in quotes."""
    text = escape_formulas(text.str.replace_all(r"[\r\n]+", " ").str.replace_all('"', "'"))
    needs_quotes = text.str.contains(r"[\s,;'!]|^$")
    return pl.when(needs_quotes).then('"' + text + '"').otherwise(text).name.keep()
