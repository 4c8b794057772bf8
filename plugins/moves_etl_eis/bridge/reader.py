"""Reads the staging workbook in any of its forms, and flat inventories."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import FIELDS, INVENTORY, Context, Dataset, Field, InputError, Reader, Source, Table, fingerprint, option
from moves_etl.domain.fields import UNPARSED
from moves_etl.domain.wording import name_place
from moves_etl.tables.declared.reader import read_blocks_without_remarks
from moves_etl.tables.declared.rows import refuse_stray_years
from moves_etl_eis.bridge.flat_columns import describe_missing_columns, interpret_headings, is_flat_table
from moves_etl_eis.bridge.flat_rows import FlatTableReader
from moves_etl_eis.bridge.parent_keys import drop_repeats, inherit_keys, split_off_parents
from moves_etl_eis.bridge.recognition import (
    find_sheets,
    identify_sheet,
    is_surely_a_sheet,
    list_table_files,
    open_source,
)
from moves_etl_eis.bridge.sheets import (
    AREA_FIELDS,
    PERCENT_FIELDS,
    SHEETS,
    declare_sheet,
    fields_by_heading,
    headings_by_field,
    list_detail_fields,
)
from moves_etl_eis.components import has_values

Blocks = dict[str, list[pl.DataFrame]]  # by the inventory's table
_SCENARIO_FIELD = {"scenario": Field("scenario", "text")}


@attrs.frozen(kw_only=True)
class BridgeReader(Reader):
    """The staging workbook (.xlsx, CSV files or a database), or a flat inventory table."""

    name = "bridge"
    fallback = True
    unzips = True
    year: int | None = option(None, "The year to read of a flat table, and that of its rows with none.")
    mass_unit: str | None = option(None, "The unit of a flat table's amounts, such as ton, where it does not say.")
    period: str | None = option(None, "The period of a flat table's amounts, such as annual, where it does not say.")

    def claims(self, source: Source) -> bool:
        try:
            tables = open_source(source)
        except (InputError, OSError):
            if source.path is None:  # a server's fault is worth telling
                raise
            return False
        # A folder of MOVES exports may also hold the inventory that was made of them.
        has_moves_output = any(table.has("pollutantID", "emissionQuant") for table in tables)
        return not has_moves_output and any(map(is_surely_a_sheet, tables))

    def nearest(self, source: Source) -> tuple[int, str] | None:
        return max(map(describe_missing_columns, open_source(source)), default=None)

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        workbooks = _group_into_workbooks(sources)
        if context.summarizes:
            return [scenario for workbook in workbooks for scenario in _split_by_scenario(workbook)]
        return workbooks

    def fingerprint(self, source: Source, context: Context) -> str | None:
        if source.path is None:
            return None
        if source.path.is_dir():
            return fingerprint(list_table_files(source.path))
        sqlite_logs = [Path(f"{source.path.resolve()}{ending}") for ending in ("-wal", "-journal")]
        used_logs = [path for path in sqlite_logs if path.is_file() and path.stat().st_size]
        return fingerprint([source.path, *source.companions, *used_logs])

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        sheets = find_sheets(source, context)
        is_flat = "Emissions" in sheets and is_flat_table(sheets["Emissions"][0])
        # Emissions must wait for the end only where other sheets take keys from them, or give them some.
        emissions_wait = any(INVENTORY.tables[SHEETS[sheet]].key for sheet in sheets if sheet != "Emissions")
        waiting: Blocks = {}
        parents_of_emissions: Blocks = {}
        for sheet, parts in sheets.items():
            blocks = self._read_sheet(sheet, parts, source, context)
            if sheet == "Emissions" and self.year:
                blocks = _select_year(blocks, self.year, is_flat, source.label)
            for rows in blocks:
                if sheet != "Emissions" or emissions_wait:
                    waiting.setdefault(SHEETS[sheet], []).append(rows)
                    continue
                emissions, parents = split_off_parents(rows)
                yield Dataset(INVENTORY.name, {"emissions": emissions})
                for name, parent_rows in parents.items():
                    parents_of_emissions.setdefault(name, []).append(parent_rows)
        tables = _assemble_tables(waiting, parents_of_emissions)
        header = self._complete_header(tables.get("header", pl.DataFrame()), source.label)
        tables["header"] = header.with_columns(origin=pl.lit("table" if is_flat else "submission"))
        tables["cells"] = _list_column_letters(sheets)
        yield Dataset(INVENTORY.name, tables)

    def _read_sheet(self, sheet: str, parts: list[Table], source: Source, context: Context) -> Iterator[pl.DataFrame]:
        extra_fields = _SCENARIO_FIELD if source.scenario else {}
        for table in parts:
            if sheet == "Emissions" and is_flat_table(table):
                blocks = FlatTableReader(table, self.mass_unit, self.period, context).read_blocks(extra_fields)
            else:
                fields = {**fields_by_heading(sheet), **extra_fields}
                blocks = read_blocks_without_remarks(
                    table, declare_sheet(sheet), fields, context, percents=PERCENT_FIELDS
                )
            for rows in blocks:
                if "scenario" in rows.columns:
                    rows = rows.filter(scenario=source.scenario).drop("scenario")
                if rows.height:
                    yield _complete_columns(rows, sheet, table)

    def _complete_header(self, header: pl.DataFrame, label: str) -> pl.DataFrame:
        if self.year and has_values(header, "year"):
            _refuse_other_year(label, header["year"].drop_nulls().to_list(), self.year)
        return header if header.height else pl.DataFrame({"source": [label]})


def _group_into_workbooks(sources: Sequence[Source]) -> Sequence[Source]:
    """Files of one table each are one workbook, folder by folder, unless all of them hold emissions."""
    if len(sources) == 1:
        return sources
    workbooks = []
    sheets_by_folder: dict[Path, dict[Source, str | None]] = {}
    for source in sources:
        tables = open_source(source) if source.path and source.path.is_file() else []
        if len(tables) == 1:
            sheets_by_folder.setdefault(Path(source.location).parent, {})[source] = identify_sheet(tables[0])
        else:
            workbooks.append(source)
    for sheets_by_file in sheets_by_folder.values():
        if set(sheets_by_file.values()) == {"Emissions"}:
            workbooks += sheets_by_file
        else:
            first, *others = sheets_by_file
            workbooks.append(attrs.evolve(first, companions=tuple(Path(other.location) for other in others)))
    return workbooks


def _split_by_scenario(source: Source) -> list[Source]:
    """One source for each scenario that a column of its emissions names, or the source as it is."""
    scenarios: dict[str, None] = {}
    for table in open_source(source):
        if identify_sheet(table) != "Emissions" or not table.has("scenario"):
            continue
        rows = table.read({**_SCENARIO_FIELD, **_find_fields_by_heading("Emissions", table)}, keep_unparsed=True)
        unnamed = rows.filter(pl.col("scenario").is_null())
        if unnamed.height:
            raise InputError(f"{table.label}:{unnamed['line'][0]}: the row has no scenario. Name one in every row.")
        scenarios |= dict.fromkeys(rows["scenario"].unique(maintain_order=True))
    return [attrs.evolve(source, scenario=scenario) for scenario in scenarios] or [source]


def _select_year(blocks: Iterable[pl.DataFrame], year: int, is_flat: bool, label: str) -> Iterator[pl.DataFrame]:
    """The rows of a year. A staging workbook states its year in its header, so only a flat table's rows get it."""
    row_year = pl.col("year").fill_null(year)
    records = []
    for rows in blocks:
        if "year" in rows.columns:
            records.append(rows.select("source", "line", row_year, cell=pl.struct("county", "scc", "pollutant").hash()))
            rows = rows.filter(row_year == year)
        if rows.height:
            yield rows.with_columns(year=pl.lit(year, pl.Int64)) if is_flat else rows
    if not records:
        return
    all_records = pl.concat(records)
    of_other_years = all_records.filter(pl.col("year") != year)
    if of_other_years.height:
        _refuse_other_year(label, all_records["year"].unique().to_list(), year)
        refuse_stray_years(all_records.filter(year=year), of_other_years, year, ["cell"])


def _refuse_other_year(label: str, years: Collection[int], asked_year: int) -> None:
    if asked_year not in years:
        listing = ", ".join(map(str, sorted(set(years))))
        raise InputError(f"{label} holds {listing}, not {asked_year}. Correct --year, or leave this source out.")


def _assemble_tables(waiting: Blocks, parents_of_emissions: Blocks) -> dict[str, pl.DataFrame]:
    tables = inherit_keys({name: pl.concat(blocks, how="diagonal") for name, blocks in waiting.items()})
    tables |= {name: drop_repeats(pl.concat(blocks, how="diagonal")) for name, blocks in parents_of_emissions.items()}
    if "emissions" in tables:
        emissions, parents = split_off_parents(tables.pop("emissions"))
        for name, rows in parents.items():
            tables[name] = pl.concat([tables[name], rows], how="diagonal") if name in tables else rows
        tables["emissions"] = emissions
    return tables


def _list_column_letters(sheets: Mapping[str, list[Table]]) -> pl.DataFrame:
    """The inventory's table `cells`, by which a finding can name its cell."""
    rows = []
    for sheet, parts in sheets.items():
        for table in parts:
            letters = table.letters(_find_fields_by_heading(sheet, table))
            rows += [(table.label, field, letter) for field, letter in letters.items()]
    return pl.DataFrame(rows, dict.fromkeys(("source", "field", "letter"), pl.String), orient="row")


def _find_fields_by_heading(sheet: str, table: Table) -> Mapping[str, Field]:
    """Where a flat table has several columns of amounts, none of them is the column of `emissions`."""
    if sheet != "Emissions" or not is_flat_table(table):
        return fields_by_heading(sheet)
    columns = interpret_headings(tuple(table.columns))
    if len(columns.amounts) == 1:
        return {**columns.fields, columns.amounts[0].heading: FIELDS["emissions"]}
    return columns.fields


def _complete_columns(rows: pl.DataFrame, sheet: str, table: Table) -> pl.DataFrame:
    """The rows with the columns that the inventory's table must have, and without empty columns of detail."""
    _refuse_missing_columns(sheet, table, rows.columns)
    shape = INVENTORY.tables[SHEETS[sheet]]
    required = list(shape.required)
    if shape.key:  # which every sheet has but the header's
        required += AREA_FIELDS
        letters = table.letters(fields_by_heading(sheet))
        for field in list_detail_fields():  # no check looks at these
            refuse_unreadable(rows, field, table.label, letters.get(field))
        rows = rows.drop(
            field for field in list_detail_fields() if field in rows.columns and not has_values(rows, field)
        )
    null_columns = {name: pl.lit(None, FIELDS[name].dtype) for name in required if name not in rows.columns}
    return rows.with_columns(**null_columns, source=pl.lit(table.label))


def refuse_unreadable(rows: pl.DataFrame, field: str, label: str, letter: str | None) -> None:
    """Stop at the first cell of a field that could not be read."""
    column = field + UNPARSED
    if has_values(rows, column):
        row = rows.drop_nulls(column).row(0, named=True)
        place = name_place(label, row["line"], letter)
        raise InputError(f"{place}: {row[column][:80]!r} cannot be read as {field}. Correct the cell.")


def _refuse_missing_columns(sheet: str, table: Table, columns: Sequence[str]) -> None:
    headings = headings_by_field(sheet)
    needed = [field for field in ("scc", "period") if field in headings]
    if sheet == "Emissions":
        needed += ["pollutant", "emissions"]
        if set(AREA_FIELDS).isdisjoint(columns):
            needed.insert(0, "county")
    missing = [field for field in needed if field not in columns]
    if not missing:
        return
    names = " and no ".join(f"{headings[field]} (or {field})" for field in missing)
    if sheet == "Emissions" and {"county", "scc"} & set(missing):
        raise InputError(
            f"{table.label} is not an inventory: it has no column {names}. Add what it lacks. Totals made with --by "
            "cannot be turned back into an inventory; convert their source instead."
        )
    hint = " For a whole year, the period is A." if "period" in missing else ""
    raise InputError(f"{table.label}: there is no column {names}. Add it.{hint}")
