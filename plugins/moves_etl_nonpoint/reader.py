"""The reader behind `--factors`: activity times emission factors, with what will reduce each product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, Table, fingerprint, option
from moves_etl.tables.declared.sheets import has_required_columns
from moves_etl_nonpoint.activity import compute_county_activity
from moves_etl_nonpoint.controls import PERCENTS
from moves_etl_nonpoint.emissions import calculate_emissions
from moves_etl_nonpoint.inputs import open_path, read_inputs
from moves_etl_nonpoint.places import PROCESS
from moves_etl_nonpoint.reductions import CALCULATION
from moves_etl_nonpoint.tables import ACTIVITY, CONTROLS, FACTORS, POINT, SHARES, list_factor_headings
from moves_etl_nonpoint.unmatched import find_mistyped_factors, find_unmatched_controls

_BLOCK_RECORDS = 100_000
_EMISSIONS_HEADINGS = ("emissions", "emission", "amount", "annual", "annual emissions")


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
        try:
            tables = _open_tables_without_emissions(source)
            return any(has_required_columns(table, ACTIVITY) for table in tables) and any(map(_has_factors, tables))
        except (InputError, OSError):
            return False

    def accepts(self, source: Source) -> bool:
        try:
            return any(has_required_columns(table, ACTIVITY) for table in _open_tables_without_emissions(source))
        except (InputError, OSError):
            return False

    def nearest(self, source: Source) -> tuple[int, str] | None:
        if any(has_required_columns(table, ACTIVITY) for table in _open_tables_without_emissions(source)):
            return len(ACTIVITY.key) + 1, "a table of activity, but lacks its factors. Pass --factors FILE."
        return None

    def arrange(self, sources: Sequence[Source], context: Context) -> Sequence[Source]:
        """All the activity is one source, so that point sources are subtracted once."""
        if any(source.path is None for source in sources):
            raise InputError("Activity for --factors must be in files. Export it as CSV, Parquet or .xlsx.")
        first, *others = sources
        return [attrs.evolve(first, companions=tuple(Path(source.location) for source in others))]

    def fingerprint(self, source: Source, context: Context) -> str | None:
        return fingerprint([Path(source.location), *source.companions])

    def read(self, source: Source, context: Context) -> Iterator[Dataset]:
        inputs, year = read_inputs(source, self._list_paths(), self.year, context)
        factors, controls = inputs[FACTORS.name], inputs.get(CONTROLS.name)
        activity, problems = compute_county_activity(
            inputs[ACTIVITY.name], inputs.get(POINT.name), inputs.get(SHARES.name), context
        )
        problems.append(find_mistyped_factors(factors, activity, context))
        if controls is not None:
            controls = controls.with_columns(pl.col(PERCENTS).fill_null(100.0))
            problems.append(find_unmatched_controls(controls, factors, activity, context))
        activity = activity.sort(PROCESS).with_columns(period=pl.lit("A"), year=pl.lit(year, pl.Int64))
        block_rows = max(1, _BLOCK_RECORDS // factors["pollutant"].n_unique())
        for block in activity.iter_slices(block_rows):
            yield Dataset(CALCULATION.name, calculate_emissions(block, factors, controls, context))
        header = pl.DataFrame({"origin": ["table"], "year": [year]})
        yield Dataset(CALCULATION.name, {"header": header, "problems": pl.concat(problems, how="diagonal")})

    def _list_paths(self) -> dict[str, Path]:
        """The files that the options name, by their kind of table."""
        paths = {
            FACTORS.name: self.factors,
            POINT.name: self.point,
            SHARES.name: self.shares,
            CONTROLS.name: self.controls,
        }
        return {name: path for name, path in paths.items() if path}


def _open_tables_without_emissions(source: Source) -> list[Table]:
    """A table that has emissions is an inventory, though it may give their activity and factors too."""
    tables = open_path(source.path, source.label) if source.path else []
    return [table for table in tables if not any(map(table.has, _EMISSIONS_HEADINGS))]


def _has_factors(table: Table) -> bool:
    if has_required_columns(table, ACTIVITY):
        return bool(list_factor_headings(table))
    return has_required_columns(table, FACTORS)
