"""Reads the rows of a flat table as records with EIS's codes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

import polars as pl

from moves_etl import FIELDS, Context, Field, InputError, Table
from moves_etl.domain.codes.lists import join_state_and_county
from moves_etl.domain.codes.words import AmbiguousError, code_of, parse_unit_and_time
from moves_etl.domain.dimensions import DIMENSIONS
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.codes import CodeList, Counties, translate_to_codes
from moves_etl.tables.declared.headings import COUNTY_NAME
from moves_etl.tables.declared.reader import read_blocks_without_remarks
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_eis.bridge.flat_columns import SYNONYMS, AmountColumn, FlatColumns, interpret_headings
from moves_etl_eis.bridge.sheets import PERCENT_FIELDS, declare_sheet, fields_by_heading, parse_unit
from moves_etl_eis.wording import name_period, name_pollutant

_DIMENSIONS_OF_AN_SCC = [dimension.name for dimension in DIMENSIONS if not dimension.detail]
_DAY_PERIODS = ["O3D", "ASD", "SA"]
_TRIBAL_STATE = "88"
_NAME_PATTERN = "[A-Za-z]{3}"  # which no code of a county, tribe or material has
_AMOUNT_PREFIX = "amount "


class FlatTableReader:
    """Reads one table. The `default_unit` and `default_period` are the user's, for what the table leaves unsaid."""

    def __init__(self, table: Table, default_unit: str | None, default_period: str | None, context: Context) -> None:
        self._table, self._context = table, context
        self._columns = interpret_headings(tuple(table.columns))
        self._default_unit, self._default_period = default_unit, default_period
        self._meanings = _describe_headings(self._columns)  # for the notice: what each word was read as
        self._used_units: set[str] = set()
        self._used_periods: set[str] = set()

    def read_blocks(self, extra_fields: Mapping[str, Field]) -> Iterator[pl.DataFrame]:
        """Frames with a row for each record."""
        _refuse_unclear_amounts(self._table, self._columns)
        amount_fields = {
            amount.heading: Field(f"{_AMOUNT_PREFIX}{number}", "number")
            for number, amount in enumerate(self._columns.amounts)
        }
        fields = {**self._columns.fields, **amount_fields, **extra_fields, **self._find_county_name_field()}
        blocks = read_blocks_without_remarks(
            self._table,
            declare_sheet("Emissions"),
            fields,
            self._context,
            self._columns.labels,
            percents=PERCENT_FIELDS,
        )
        for block in blocks:
            rows = self._read_block(block, amount_fields)
            if self._default_unit:
                self._used_units.update(rows["unit"].unique().drop_nulls())
            if self._default_period:
                self._used_periods.update(rows["period"].unique().drop_nulls())
            yield rows
        if self._context.has_one_source:
            self._refuse_unused_defaults()
        if self._meanings:
            listing = ", ".join(f"{word} as {meaning}" for word, meaning in self._meanings.items())
            self._context.notice(f"{self._table.label}: read {listing}.")

    def _find_county_name_field(self) -> dict[str, Field]:
        """Names beside the codes of counties are read only to see whether a row is a total."""
        if self._columns.is_nei_download:
            return {}
        for heading in self._table.columns:
            if fold(heading) in ("county", "countyname") and heading not in self._columns.fields:
                return {heading: Field(COUNTY_NAME.name, "text")}
        return {}

    def _read_block(self, block: pl.DataFrame, amount_fields: Mapping[str, Field]) -> pl.DataFrame:
        if self._columns.is_nei_download and "county" in block.columns:
            block = _separate_tribes(block)
        block = _drop_scc_descriptions(block.drop(COUNTY_NAME.name, strict=False))
        records = [_select_records(block, amount, amount_fields[amount.heading]) for amount in self._columns.amounts]
        rows = pl.concat(records, how="diagonal").with_columns(source=pl.lit(self._table.label))
        if len(records) > 1:
            rows = rows.sort("line", maintain_order=True)
        rows = _translate_names(rows, self._table.label, self._context)
        if {"state", "county"} <= set(rows.columns):
            rows = rows.with_columns(county=join_state_and_county(pl.col("state"), pl.col("county")))
        has_period_column = "period" in rows.columns
        rows = self._settle_unit_and_period(self._translate_words(rows))
        if not has_period_column and rows["period"].has_nulls():
            raise InputError(
                f"{self._table.label}: there is no column ReportingPeriodTypeCode (or period). Add it, write the unit "
                "as tpy or lb/yr, or pass --set bridge.period=annual. For a whole year, the period is A."
            )
        return rows.drop("source")

    def _translate_words(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Put codes for the words in the cells, and the `time` that a unit such as tpy says in a column of its own."""
        rows = rows.with_columns(default_unit=pl.lit(self._default_unit, pl.String))
        codes = {name: self._translate_column(rows, name, partial(code_of, name)) for name in ("pollutant", "period")}
        if "activity_unit" in rows.columns:
            codes["activity_unit"] = self._translate_column(rows, "activity_unit", parse_unit)
        codes["unit"] = self._translate_column(rows, "unit", parse_unit)
        codes["default_unit"] = _map_column(rows, "default_unit", lambda text: parse_unit(text) or text)
        times = [_map_column(rows, column, _parse_time) for column in ("unit", "default_unit")]
        return rows.with_columns(**codes, time=pl.coalesce("heading_time", *times))

    def _translate_column(self, rows: pl.DataFrame, column: str, parse: Callable[[str], str | None]) -> pl.Expr:
        """An unknown word stays as it is, for the checks to name."""

        def parse_and_note(text: str) -> str:
            code = parse(text) or text
            if code != text:
                self._meanings[text] = code
            return code

        return _map_column(rows, column, parse_and_note)

    def _settle_unit_and_period(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The row's own come first, then those of its heading, and then the defaults."""
        unit, period, time = pl.col("unit"), pl.col("period"), pl.col("time")
        refuse_row(rows, unit != pl.col("heading_unit"), "the unit in the row is not that in the heading. Correct one.")
        default_period = "A" if self._columns.is_nei_download else None
        if self._default_period:
            default_period = _parse_period(self._default_period)
        rows = rows.with_columns(
            unit=pl.coalesce(unit, "heading_unit", "default_unit"),
            period=pl.coalesce(period, pl.when(time == "year").then(pl.lit("A")), pl.lit(default_period)),
        )
        refuse_row(rows, (time == "year") & (period != "A"), "an amount for each year is not of this period.")
        is_a_day = period.is_in(_DAY_PERIODS).fill_null(False)
        message = "an amount for each day needs a day's period. Give O3D, the ozone-season day, as its period."
        refuse_row(rows, (time == "day") & ~is_a_day, message)
        return rows.drop("heading_unit", "heading_time", "default_unit", "time")

    def _refuse_unused_defaults(self) -> None:
        label, period, unit = self._table.label, self._default_period, self._default_unit
        if period and self._used_periods and _parse_period(period) not in self._used_periods:
            periods = " and ".join(map(name_period, sorted(self._used_periods)))
            raise InputError(
                f"{label} gives its amounts for the period {periods}, and bridge.period says {period}. "
                "That option is for amounts with no period: leave it out."
            )
        if unit and self._used_units and (parse_unit(unit) or unit) not in self._used_units:
            raise InputError(
                f"{label} gives its amounts in {' and '.join(sorted(self._used_units))}, and --mass-unit says {unit}. "
                "That flag is for amounts with no unit: leave it out. --set units.mass=UNIT converts."
            )


def _describe_headings(columns: FlatColumns) -> dict[str, str]:
    """What each heading was read as, but for those that say it themselves."""
    meanings = {}
    for heading, field in columns.fields.items():
        if fold(heading) not in fields_by_heading("Emissions"):
            meanings[f"the column {heading}"] = field.name
    for amount in columns.amounts:
        if amount.pollutant or amount.unit or fold(amount.heading) in SYNONYMS:
            meaning = amount.pollutant or "emissions"
            if amount.unit:
                meaning += f" in {amount.unit}"
            if amount.time:
                meaning += f" a {amount.time}"
            meanings[f"the column {amount.heading}"] = meaning
    return meanings


def _refuse_unclear_amounts(table: Table, columns: FlatColumns) -> None:
    if not columns.amounts:
        raise InputError(f"{table.label}: there is no column TotalEmissions (or emissions). Add it.")
    headings_by_pollutant: dict[str | None, str] = {}
    for amount in columns.amounts:
        if amount.error:
            raise InputError(f"{table.label}, column {amount.heading!r}: {amount.error}")
        if amount.pollutant in headings_by_pollutant:
            subject = name_pollutant(amount.pollutant) if amount.pollutant else "emissions"
            raise InputError(
                f"{table.label}: the columns {headings_by_pollutant[amount.pollutant]!r} and {amount.heading!r} both "
                f"give {subject}. Delete or rename one of them."
            )
        headings_by_pollutant[amount.pollutant] = amount.heading


def _select_records(block: pl.DataFrame, amount: AmountColumn, field: Field) -> pl.DataFrame:
    """The records of one column of amounts. In a pollutant's own column an empty cell is no record."""
    new_names = {field.name: "emissions", field.unparsed: FIELDS["emissions"].unparsed}
    rows = block.rename(new_names, strict=False).drop(pl.selectors.starts_with(_AMOUNT_PREFIX))
    if amount.pollutant:
        amount_columns = [name for name in new_names.values() if name in rows.columns]
        has_amount = pl.any_horizontal(pl.col(amount_columns).is_not_null())
        rows = rows.filter(has_amount).with_columns(pollutant=pl.lit(amount.pollutant))
    return rows.with_columns(heading_unit=pl.lit(amount.unit, pl.String), heading_time=pl.lit(amount.time, pl.String))


def _map_column(rows: pl.DataFrame, column: str, parse: Callable[[str], str | None]) -> pl.Expr:
    """What `parse` makes of each row's text, asked once for each distinct text. Null for an absent column."""
    if column not in rows.columns:
        return pl.lit(None, pl.String)
    results = {}
    for text in rows[column].unique(maintain_order=True).drop_nulls():
        try:
            results[text] = parse(text)
        except AmbiguousError as error:
            row = rows.filter(pl.col(column) == text).row(0, named=True)
            raise InputError(f"{row['source']}:{row['line']}: {error}") from None
    if all(text == result for text, result in results.items()):
        return pl.col(column)
    if not any(results.values()):
        return pl.lit(None, pl.String)
    return pl.col(column).replace_strict(results, default=None, return_dtype=pl.String)


def _parse_time(unit_text: str) -> str | None:
    _, time = parse_unit_and_time(unit_text)
    return time


def _parse_period(text: str) -> str:
    with suppress(AmbiguousError):
        return code_of("period", text) or text
    return text


def _drop_scc_descriptions(rows: pl.DataFrame) -> pl.DataFrame:
    """A column such as `Sector` that has words, and none of MOVES's IDs, only describes the SCC."""
    if "scc" not in rows.columns:
        return rows
    for name in _DIMENSIONS_OF_AN_SCC:
        unparsed = FIELDS[name].unparsed
        if unparsed in rows.columns and not rows[name].count():
            rows = rows.drop(name, unparsed)
    return rows


def _translate_names(rows: pl.DataFrame, label: str, context: Context) -> pl.DataFrame:
    """Put codes for the names of counties, tribes and materials. A wrong code stays, for the checks to name."""
    for field in ("county", "tribe", "material"):
        if field not in rows.columns:
            continue
        texts = rows[field].unique().drop_nulls()
        if not texts.str.contains(_NAME_PATTERN).any():
            continue
        only_names = rows.with_columns(pl.when(pl.col(field).str.contains(_NAME_PATTERN)).then(field))
        if field == "county":
            columns = ["county", "state"] if "state" in rows.columns else ["county"]
            codes = translate_to_codes(
                only_names, columns, partial(Counties(context).code_of, others=texts), label, context
            )
            rows = rows.drop("state", strict=False)
        else:
            codes = translate_to_codes(only_names, [field], CodeList(field, context).code_of, label, context)
        rows = rows.with_columns(codes.fill_null(rows[field]).alias(field))
    return rows


def _separate_tribes(rows: pl.DataFrame) -> pl.DataFrame:
    """EPA's downloads have a tribe in the place of a county, under the state 88, and perhaps its name too."""
    is_tribal = pl.col("county").str.starts_with(_TRIBAL_STATE)
    tribe = pl.col("tribe") if "tribe" in rows.columns else pl.lit(None, pl.String)
    stated_code = pl.when(~tribe.str.contains(_NAME_PATTERN)).then(tribe)
    code_in_county = pl.when(is_tribal).then(pl.col("county").str.tail(3))
    return rows.with_columns(
        tribe=pl.coalesce(stated_code, code_in_county, tribe), county=pl.when(~is_tribal).then("county")
    )
