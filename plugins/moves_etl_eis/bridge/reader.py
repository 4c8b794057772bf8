"""Reads the staging workbook in any of its forms, and flat inventories."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import (
    FIELDS,
    INVENTORY,
    Context,
    Dataset,
    Field,
    InputError,
    Reader,
    Source,
    Table,
    fingerprint,
    open_tables,
    option,
)
from moves_etl.domain.fields import fold
from moves_etl.tables.declared.reader import blocks_without_remarks
from moves_etl.tables.declared.rows import refuse_stray_years
from moves_etl.tables.declared.sheets import account_for_sheet, is_sheet_of_notes
from moves_etl_eis.bridge import sheet_columns
from moves_etl_eis.bridge.own_tables import SYNONYMS, holds_emissions, is_own_table, nearest, own_blocks, own_table
from moves_etl_eis.bridge.parent_keys import distinct, unflatten, with_parents_keys
from moves_etl_eis.bridge.sheet_columns import DETAILS, PERCENTS, PLACES, SHEETS, declared, headings, spellings
from moves_etl_eis.components import filled

_LAST_ROW = 1_048_576
_SCENARIO = {"scenario": Field("scenario", "text")}
_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".gz", ".parquet", ".pq", ".xlsx", ".xlsm")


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
        tables: list[Table] = []
        if source.path is None:
            tables = _tables(source)
        else:
            with suppress(InputError, OSError):  # a file that cannot be opened is not known to be ours
                tables = _tables(source)
        # A folder of MOVES exports may also hold the inventory that was made of them.
        return any(map(_is_ours, tables)) and not any(table.has("pollutantID", "emissionQuant") for table in tables)

    def nearest(self, source: Source) -> tuple[int, str] | None:
        return max(map(nearest, _tables(source)), default=None)

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        workbooks = self._workbooks(sources)
        return [own for source in workbooks for own in _by_scenario(source)] if context.summarizes else workbooks

    def _workbooks(self, sources: Sequence[Source]) -> Sequence[Source]:
        """Files of one table each are one workbook, folder by folder, unless all of them hold emissions."""
        if len(sources) == 1:
            return sources
        arranged = []
        loose: dict[Path, dict[Source, str | None]] = {}
        for source in sources:
            if source.path and source.path.is_file() and len(tables := _tables(source)) == 1:
                loose.setdefault(source.path.parent, {})[source] = sheet_of(tables[0])
            else:
                arranged.append(source)
        for files in loose.values():
            if set(files.values()) == {"Emissions"}:
                arranged += files
            else:
                first, *others = files
                arranged.append(attrs.evolve(first, companions=tuple(Path(other.location) for other in others)))
        return arranged

    def fingerprint(self, source: Source, context: Context) -> str | None:
        if source.path is None:
            return None
        if source.path.is_dir():
            files = (path for path in source.path.iterdir() if path.is_file() and path.suffix.lower() in _ENDINGS)
            return fingerprint(sorted(path for path in files if not path.name.startswith((".", "~$"))))
        logs = [Path(f"{source.path.resolve()}{ending}") for ending in ("-wal", "-journal")]  # SQLite's
        return fingerprint([source.path, *source.companions, *(p for p in logs if p.is_file() and p.stat().st_size)])

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        sheets = _sheets(source, context)
        found: dict[str, list[pl.DataFrame]] = {}
        # Emissions need to be held only where other tables take keys from them, or give them some.
        streams = not any(INVENTORY.tables[SHEETS[sheet]].key for sheet in sheets if sheet != "Emissions")
        parents: dict[str, list[pl.DataFrame]] = {}
        flat = "Emissions" in sheets and is_own_table(sheets["Emissions"][0])
        for sheet, parts in sheets.items():
            blocks = (rows for table in parts for rows in self._blocks(sheet, table, source, context))
            for rows in (
                _of_year(blocks, self.year, flat, source.label) if self.year and sheet == "Emissions" else blocks
            ):
                if streams and sheet == "Emissions":
                    split = unflatten(rows)
                    yield Dataset(INVENTORY.name, {"emissions": split.pop("emissions")})
                    for name, own in split.items():
                        parents.setdefault(name, []).append(own)
                else:
                    found.setdefault(SHEETS[sheet], []).append(rows)
        tables = with_parents_keys({name: pl.concat(frames, how="diagonal") for name, frames in found.items()})
        tables |= {name: distinct(pl.concat(frames, how="diagonal")) for name, frames in parents.items()}
        if "emissions" in tables:
            for name, rows in unflatten(tables.pop("emissions")).items():
                tables[name] = pl.concat([tables.get(name, rows.clear()), rows], how="diagonal")
        header = tables.get("header", pl.DataFrame())
        if self.year and "year" in header.columns and (years := header["year"].drop_nulls().to_list()):
            _refuse_other_year(source.label, years, self.year)
        header = header if header.height else pl.DataFrame({"source": [source.label]})
        tables["header"] = header.with_columns(origin=pl.lit("table" if flat else "submission"))
        letters = [
            (table.label, field, letter)
            for sheet, parts in sheets.items()
            for table in parts
            for field, letter in table.letters(_fields(sheet, table)).items()
        ]
        tables["cells"] = pl.DataFrame(letters, dict.fromkeys(("source", "field", "letter"), pl.String), orient="row")
        yield Dataset(INVENTORY.name, tables)

    def _blocks(self, sheet: str, table: Table, source: Source, context: Context) -> Iterator[pl.DataFrame]:
        extra = _SCENARIO if source.scenario else {}
        if sheet == "Emissions" and is_own_table(table):
            blocks = own_blocks(table, extra, self.mass_unit, self.period, context)
        else:
            fields = {**spellings(sheet), **extra}
            blocks = blocks_without_remarks(table, declared(sheet), fields, context, percents=PERCENTS)
        for rows in blocks:
            rows = rows.filter(scenario=source.scenario).drop("scenario") if "scenario" in rows.columns else rows
            yield from [_completed(rows, sheet, table)] if rows.height else []


def _of_year(blocks: Iterator[pl.DataFrame], year: int, fill: bool, label: str) -> Iterator[pl.DataFrame]:
    """A staging workbook states its year once, in its header, so only a flat table's rows are filled."""
    cells = []
    for rows in blocks:
        if "year" in rows.columns:
            cell = pl.struct("county", "scc", "pollutant").hash()
            cells.append(rows.select("source", "line", pl.col("year").fill_null(year), cell=cell))
            rows = rows.filter(pl.col("year").fill_null(year) == year)
        if rows.height:
            yield rows.with_columns(year=pl.lit(year, pl.Int64)) if fill else rows
    if cells and (others := (every := pl.concat(cells)).filter(pl.col("year") != year)).height:
        _refuse_other_year(label, every["year"].unique().to_list(), year)
        refuse_stray_years(every.filter(year=year), others, year, ["cell"])


def _refuse_other_year(label: str, years: Collection[int], year: int) -> None:
    if year not in years:
        held = ", ".join(map(str, sorted(set(years))))
        raise InputError(f"{label} holds {held}, not {year}. Correct --year, or leave this source out.")


def sheet_of(table: Table) -> str | None:
    return "Emissions" if holds_emissions(table) else sheet_columns.sheet_of(table)


def _is_ours(table: Table) -> bool:
    sheet = sheet_of(table)
    if sheet is None:
        return False
    named = sheet != "Emissions" and fold(table.name) == fold(sheet)
    return named or holds_emissions(table) or sheet_columns.has_bridge_names(table)


def _tables(source: Source) -> list[Table]:
    if source.path is None:
        return open_tables(source.location, label=source.label)
    if source.path.is_dir():
        files = sorted(path for path in source.path.iterdir() if path.is_file() and path.suffix.lower() in _ENDINGS)
        labels = {path: f"{source.label}/{path.name}" for path in files if not path.name.startswith((".", "~$"))}
    elif source.head(16) == b"SQLite format 3\0":
        return open_tables(f"sqlite:///{source.path}", label=source.label)
    else:
        beside = {path: Path(source.label).with_name(path.name).as_posix() for path in source.companions}
        labels = {source.path: source.label} | beside
    return [
        table
        for path, label in labels.items()
        for table in open_tables(path, (*sheet_columns.known_columns(), *SYNONYMS), label=label)
    ]


def _sheets(source: Source, context: Context) -> dict[str, list[Table]]:
    """Each sheet's table, with those that hold what passed Excel's row limit."""
    sheets: dict[str, list[Table]] = {}
    for table in _tables(source):
        if (sheet := sheet_of(table)) is None or (is_sheet_of_notes(table) and not _is_ours(table)):
            account_for_sheet(table, [declared("Emissions")], context)
            continue
        parts = sheets.setdefault(sheet, [])
        if parts and not _goes_on(parts[-1], table, sheet):
            raise InputError(
                f"{parts[0].label} and {table.label} are both the table {sheet}, and one may be a copy. "
                "Keep one, put their rows in one table, or name each file as a source of its own."
            )
        parts.append(table)
    if not sheets:
        raise InputError(
            f"{source.label} holds no inventory. A table of emissions needs a header row with StateAndCountyFIPSCode, "
            "SourceClassificationCode, ReportingPeriodTypeCode, PollutantCode and TotalEmissions, "
            "or with county, scc, period, pollutant and emissions."
        )
    return sheets


def _goes_on(before: Table, table: Table, sheet: str) -> bool:
    """Excel names a copied sheet just as we name the rest of a long one, so the sheet before must be full."""
    if before.name != table.name or not table.label.endswith(")]"):
        return False
    return any(_LAST_ROW in block["line"] for block in before.blocks(spellings(sheet), keep_unparsed=True))


def _fields(sheet: str, table: Table) -> Mapping[str, Field]:
    if sheet != "Emissions" or not is_own_table(table):
        return spellings(sheet)
    own = own_table(table.columns)
    return {**own.fields, **({own.amounts[0].column: FIELDS["emissions"]} if len(own.amounts) == 1 else {})}


def _by_scenario(source: Source) -> list[Source]:
    """One source for each scenario that a column of its emissions names, or the source as it is."""
    stacked = [table for table in _tables(source) if sheet_of(table) == "Emissions" and table.has("scenario")]
    names: dict[str, None] = {}
    for table in stacked:
        rows = table.read({**_SCENARIO, **_fields("Emissions", table)}, keep_unparsed=True)
        if (unnamed := rows.filter(pl.col("scenario").is_null())).height:
            raise InputError(f"{table.label}:{unnamed['line'][0]}: the row has no scenario. Name one in every row.")
        names |= dict.fromkeys(rows["scenario"].unique(maintain_order=True))
    return [attrs.evolve(source, scenario=name) for name in names] or [source]


def _completed(rows: pl.DataFrame, sheet: str, table: Table) -> pl.DataFrame:
    shape = INVENTORY.tables[SHEETS[sheet]]
    _refuse_absent(sheet, table, rows.columns)
    for field in DETAILS if shape.key else ():  # no check looks at these
        refuse_unread(rows, field, table.label, table.letters(spellings(sheet)).get(field))
    due = [name for name in (*shape.required, *(PLACES if shape.key else ())) if name not in rows.columns]
    empty = [name for name in DETAILS if name in rows.columns and shape.key and not filled(rows, name)]
    absent = {name: pl.lit(None, FIELDS[name].dtype) for name in due}
    return rows.drop(empty).with_columns(**absent, source=pl.lit(table.label))


def refuse_unread(rows: pl.DataFrame, field: str, label: str, letter: str | None) -> None:
    """Stop at the first cell of a field that could not be read."""
    column = FIELDS[field].unparsed
    if filled(rows, column):
        row = rows.drop_nulls(column).row(0, named=True)
        place = f"{label}!{letter}{row['line']}" if letter else f"{label}:{row['line']}"
        raise InputError(f"{place}: {row[column][:80]!r} cannot be read as {field}. Correct the cell.")


def _refuse_absent(sheet: str, table: Table, present: Sequence[str]) -> None:
    name = SHEETS[sheet]
    needed = [field for field in ("scc", "period") if field in headings(sheet)]
    if name == "emissions":
        needed = [*(() if set(PLACES) & set(present) else ("county",)), *needed, "pollutant", "emissions"]
    if absent := [field for field in needed if field not in present]:
        names = " and no ".join(f"{headings(sheet)[field]} (or {field})" for field in absent)
        if name == "emissions" and {"county", "scc"} & set(absent):
            raise InputError(
                f"{table.label} is not an inventory: it has no column {names}. Add what it lacks. "
                "Totals made with --by "
                "cannot be turned back into an inventory; convert their source instead."
            )
        hint = " For a whole year, the period is A." if "period" in absent else ""
        raise InputError(f"{table.label}: there is no column {names}. Add it.{hint}")
