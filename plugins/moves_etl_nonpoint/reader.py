"""The reader behind `--factors`: activity times emission factors, with what will reduce each product."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, Table, fingerprint, option
from moves_etl.domain.codes.lists import look_up
from moves_etl.domain.quantities import ratio
from moves_etl.tables.declared.reader import read_declared
from moves_etl.tables.declared.rows import refuse
from moves_etl.tables.declared.sheets import account_for_sheet, fits
from moves_etl_nonpoint import tables
from moves_etl_nonpoint.activity import by_county
from moves_etl_nonpoint.controls import PERCENTS, applied_controls, control_tables
from moves_etl_nonpoint.places import PROCESS, for_each
from moves_etl_nonpoint.shape import CALCULATION
from moves_etl_nonpoint.tables import ACTIVITY, CONTROLS, FACTORS, KINDS, POINT, SHARES
from moves_etl_nonpoint.unmatched import mistyped_factors, unmatched_controls

_BLOCK_RECORDS = 100_000
_EPA_FACTOR = "8"
_WITH_CONTROLS = {"8": "28", "9": "29", "10": "30", "11": "31", "12": "32", "13": "33", "4": "24"}  # EIS's methods
_PLACE = ["source", "line"]
_RESULTS = ("emissions", "emission", "amount", "annual", "annual emissions")


@attrs.frozen(kw_only=True)
class CalculateReader(Reader):
    """Nonpoint activity, times emission factors. Chosen by --factors, or by a workbook that has both."""

    name = "calculate"
    chosen_by = ("factors",)
    narrows = ("bridge", "county")
    unzips = True
    factors: Path | None = option(None, "A table of `scc`, `pollutant`, `factor`, `factor_unit` and perhaps `county`.")
    point: Path | None = option(None, "A table like the activity, of what point sources already report.")
    shares: Path | None = option(
        None, "A table of `county`, `weight` and perhaps `scc`, to share out a state's activity."
    )
    controls: Path | None = option(
        None,
        "A table of `scc`, `pollutant`, `control_measure`, `efficiency` and perhaps other percentages and `county`.",
    )
    year: int | None = option(None, "The inventory year.")

    def claims(self, source: Source) -> bool:
        with suppress(InputError, OSError):
            found = _without_emissions(source)
            others = [table for table in found if not fits(table, ACTIVITY)]
            has_factors = any(fits(table, FACTORS) for table in others) or any(map(tables.factor_headings, found))
            return len(others) < len(found) and has_factors
        return False

    def nearest(self, source: Source) -> tuple[int, str] | None:
        if any(fits(table, ACTIVITY) for table in _without_emissions(source)):
            return len(ACTIVITY.key) + 1, "a table of activity, but lacks its factors. Pass --factors FILE."
        return None

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        """All the activity is one source, so that point sources are subtracted once."""
        if any(source.path is None for source in sources):
            raise InputError("Activity for --factors must be in files. Export it as CSV, Parquet or .xlsx.")
        return [attrs.evolve(sources[0], companions=tuple(Path(source.location) for source in sources[1:]))]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        return fingerprint([Path(source.location), *source.companions])

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        given = self._given(source, context)
        activity, faults = by_county(given[ACTIVITY.name], given.get(POINT.name), given.get(SHARES.name), context)
        factors, controls = given[FACTORS.name], given.get(CONTROLS.name)
        faults.append(mistyped_factors(factors, activity, context))
        if controls is not None:
            controls = controls.with_columns(pl.col(PERCENTS).fill_null(100.0))
            faults.append(unmatched_controls(controls, factors, activity, context))
        year = self.year or next((year for rows in given.values() for year in rows["year"].drop_nulls()), None)
        activity = activity.sort(PROCESS).with_columns(period=pl.lit("A"), year=pl.lit(year, pl.Int64))
        step = max(1, _BLOCK_RECORDS // factors["pollutant"].n_unique())
        for block in activity.iter_slices(step):
            yield _calculated(block, factors, controls, context)
        header = pl.DataFrame({"origin": ["table"], "year": [year]})
        yield Dataset(CALCULATION.name, {"header": header, "problems": pl.concat(faults, how="diagonal")})

    def _given(self, source: Source, context: Context) -> dict[str, pl.DataFrame]:
        """Each table's rows, the activity first: its year and its states hold for the others."""
        found, given = self._found(source, context), dict[str, pl.DataFrame]()
        year, counties = self.year, set[str]()
        for kind in (kind for kind in KINDS if kind.name in found):
            of_other = tables.activity_headings if kind is FACTORS else tables.factor_headings
            skipped = {table.label: of_other(table) for table in found[kind.name]}
            known = {"county": counties}
            rows = read_declared(found[kind.name], kind, context, year=self.year, known=known, skipped=skipped)
            year = year or next(iter(rows["year"].drop_nulls()), None)
            refuse(
                rows,
                pl.col("year") != pl.lit(year, pl.Int64),
                f"the row is of {{year}}, and the job of {year}. Correct one of them.",
            )
            rows = tables.with_states(rows, kind).with_row_index("row")
            counties.update(rows.select(pl.coalesce("county", pl.col("state") + "000")).to_series().drop_nulls())
            given |= {kind.name: rows} if rows.height else {}
            if rows.is_empty() and kind in (POINT, SHARES, CONTROLS) and getattr(self, kind.name):
                raise InputError(f"{found[kind.name][0].label}: the table has no rows. Fill it in, or leave it out.")
        for kind, remedy in ((ACTIVITY, "Name it as the source"), (FACTORS, "Pass --factors FILE")):
            if kind.name not in given:
                raise InputError(f"{source.label}: there is no table of {kind.name} with any rows. {remedy}.")
        return given

    def _found(self, source: Source, context: Context) -> dict[str, list[Table]]:
        """Each table, from its option or else from among the source's."""
        held = tables.tables_in(Path(source.location), source.label)
        held += [table for path in source.companions for table in tables.tables_in(path, path.name)]
        found: dict[str, list[Table]] = {}
        for table in held:
            if kind := tables.kind_of(table) or (ACTIVITY if len(held) == 1 else None):
                found.setdefault(kind.name, []).append(table)
                if kind is ACTIVITY and tables.factor_headings(table):
                    found.setdefault(FACTORS.name, []).append(table)
            else:
                account_for_sheet(table, KINDS, context)
        paths = {kind.name: path for kind in KINDS[1:] if (path := getattr(self, kind.name))}
        beside = {name: _tables_by_kind(path, name, context) for name, path in paths.items()}
        for name, own in beside.items():
            if not paths[name].samefile(source.location):
                for table in found.get(name, ()):
                    context.notice(f"{paths[name].name} takes the place of {table.label}.")
                _add_further_sheets(found, own, paths.keys() | {ACTIVITY.name})
            found[name] = own[name]
        return found


def _add_further_sheets(found: dict[str, list[Table]], own: dict[str, list[Table]], named: Collection[str]) -> None:
    """The workbook of factors may hold the controls too. They count, unless an option names another file for them."""
    for name, sheets in own.items():
        if name not in named and (first := found.setdefault(name, sheets))[0].label != sheets[0].label:
            raise InputError(
                f"{first[0].label} and {sheets[0].label} are both tables of {name}. "
                f"Keep one, or choose with --set calculate.{name}=FILE."
            )


def _without_emissions(source: Source) -> list[Table]:
    """A table that has emissions is an inventory, though it may give their activity and factors too."""
    found = tables.tables_in(source.path, source.label) if source.path else []
    return [table for table in found if not any(map(table.has, _RESULTS))]


def _tables_by_kind(path: Path, name: str, context: Context) -> dict[str, list[Table]]:
    """The sheets of the file that the option for one table names."""
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path of the {name}.")
    held = tables.tables_in(path, path.name)
    if len(held) == 1:
        return {name: held}
    found: dict[str, list[Table]] = {}
    for table in held:
        if kind := tables.kind_of(table):
            found.setdefault(kind.name, []).append(table)
        else:
            account_for_sheet(table, KINDS, context)
    if name not in found:
        raise InputError(f"{path.name} has no table of {name}. Give one, in a sheet of that name.")
    return found


def _calculated(
    activity: pl.DataFrame, factors: pl.DataFrame, controls: pl.DataFrame | None, context: Context
) -> Dataset:
    units = ["factor_numerator", "factor_denominator"]
    cells = activity.select(*PROCESS, "period", "year", "gross", "activity", "activity_unit", *_PLACE)
    place = pl.format("{}:{}", "source", "line").alias("factor_place")
    split = pl.col("factor_unit").str.splitn("/", 2).struct.rename_fields(units).struct.unnest()
    rules = factors.select("state", *PROCESS, "pollutant", "factor", split, "method", place)
    rows = for_each(cells, rules, ["scc"], [*PROCESS, "pollutant"])
    tons = pl.col("factor") * ratio(rows, "activity_unit", units[1]) * look_up(context, "unit", "tons", units[0])
    rows = rows.with_columns(each=tons, method=pl.col("method").fill_null(_EPA_FACTOR), kept=1.0)
    refuse(
        rows,
        pl.col("each").is_null(),
        "the activity is in {activity_unit}, and the factor for {pollutant} at {factor_place} is for each "
        "{factor_denominator}, another kind of unit. Convert one of them.",
    )
    made = {}
    if controls is not None:
        applied, cell = applied_controls(rows, controls, context), [*PROCESS, "pollutant"]
        made = control_tables(applied, context)
        rows = rows.drop("kept").join(applied[*cell, "kept"], cell, how="left", maintain_order="left")
        method = pl.when(pl.col("kept") < 1).then(pl.col("method").replace(_WITH_CONTROLS)).otherwise("method")
        rows = rows.with_columns(pl.col("kept").fill_null(1.0), method=method)
    stated = (pl.when(pl.col("factor") > 0).then(name) for name in ("factor", *units))  # EIS takes no factor of 0
    made["emissions"] = rows.select(
        *PROCESS, "period", "year", "pollutant", *stated, "method", "kept", *_PLACE,
        emissions=pl.col("gross") * pl.col("each"), net=pl.col("activity") * pl.col("each"), unit=pl.lit("TON"),
    )  # fmt: skip
    kind = pl.col("activity_type").fill_null("I")
    made["periods"] = activity.select(
        *PROCESS, "period", "year", "activity", "activity_unit", kind, "material", *_PLACE
    )
    return Dataset(CALCULATION.name, made)
