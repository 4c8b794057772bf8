"""The reader behind `--factors`: activity times emission factors, with what will reduce each product."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, Reader, Source, Table, fingerprint, option
from moves_etl.domain.wording import some
from moves_etl_eis.calculate import tables
from moves_etl_eis.calculate.activity import by_county
from moves_etl_eis.calculate.shape import CALCULATION, UNMATCHED, problems
from moves_etl_eis.calculate.tables import ACTIVITY, CONTROLS, FACTORS, PERCENTS, POINT, SHARES, Kind, refuse
from moves_etl_eis.codes.reference import look_up
from moves_etl_eis.quantities import ratio

_BLOCK_RECORDS = 100_000
_EPA_FACTOR = "8"
_WITH_CONTROLS = {"8": "28", "9": "29", "10": "30", "11": "31", "12": "32", "13": "33", "4": "24"}  # EIS's methods
_PROCESS = ["county", "scc"]
_PLACE = ["source", "line"]
_RESULTS = Kind("emissions", ("emissions",), ())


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
        "A table of `scc`, `pollutant`, `control_measure`, `efficiency`, `effectiveness`, `penetration`, `county`.",
    )
    year: int | None = option(None, "The inventory year.")

    def claims(self, source: Source) -> bool:
        with suppress(InputError, OSError):
            found = _without_emissions(source)
            return all(any(not kind.lacked(table) for table in found) for kind in (ACTIVITY, FACTORS))
        return False

    def nearest(self, source: Source) -> tuple[int, str] | None:
        if any(not ACTIVITY.lacked(table) for table in _without_emissions(source)):
            return len(ACTIVITY.required) + 1, "a table of activity, but lacks its factors. Pass --factors FILE."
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
        if controls is not None:
            controls = _usable(controls)
            idle = controls.join(factors, ["scc", "pollutant"], how="anti", maintain_order="left")
            words = pl.format("There is no factor for {} of SCC {} to apply this control to.", "pollutant", "scc")
            faults.append(problems(UNMATCHED, idle, words))
        year = self.year or next(iter(activity["year"].drop_nulls()), None)
        activity = activity.sort(_PROCESS).with_columns(period=pl.lit("A"), year=pl.lit(year, pl.Int64))
        _name_idle(factors, activity, context)
        step = max(1, _BLOCK_RECORDS // factors["pollutant"].n_unique())
        for block in activity.iter_slices(step):
            yield _calculated(block, factors, controls, context)
        shared = {"header": pl.DataFrame({"origin": ["table"], "year": [year]})}
        yield Dataset(CALCULATION.name, shared | ({"problems": pl.concat(faults, how="diagonal")} if faults else {}))

    def _given(self, source: Source, context: Context) -> dict[str, pl.DataFrame]:
        """Each table, from its option or else from among the source's."""
        held = tables.tables_in(Path(source.location), source.label)
        held += [table for path in source.companions for table in tables.tables_in(path, path.name)]
        found: dict[str, list[Table]] = {}
        for table in held:
            if kind := tables.kind_of(table) or (ACTIVITY if len(held) == 1 else None):
                found.setdefault(kind.name, []).append(table)
            else:
                tables.refuse_near_miss(table)
                context.notice(f"{table.label} is none of the tables of a calculation, and is taken for remarks.")
        for kind in tables.KINDS[1:]:
            if path := getattr(self, kind.name):
                for table in found.get(kind.name, ()):
                    context.notice(f"{path.name} takes the place of {table.label}.")
                found[kind.name] = [_the_table(path, kind)]
        given = {kind.name: self._read(kind, found[kind.name], context) for kind in tables.KINDS if kind.name in found}
        given = {name: rows for name, rows in given.items() if rows.height}
        for kind, remedy in ((ACTIVITY, "Name it as the source"), (FACTORS, "Pass --factors FILE")):
            if kind.name not in given:
                raise InputError(f"{source.label}: there is no table of {kind.name} with any rows. {remedy}.")
        return given

    def _read(self, kind: Kind, found: Sequence[Table], context: Context) -> pl.DataFrame:
        rows = pl.concat((tables.read(kind, table, self.year, context) for table in found), how="diagonal")
        if found[1:] and kind.key:
            repeated = ~pl.struct(kind.key).is_first_distinct()
            refuse(rows, repeated, f"another table of {kind.name} has this row too. Name that of point sources Point.")
        return rows.with_row_index("row")


def _without_emissions(source: Source) -> list[Table]:
    """A table that has emissions is an inventory, though it may give their activity and factors too."""
    found = tables.tables_in(source.path, source.label) if source.path else []
    return [table for table in found if _RESULTS.lacked(table)]


def _the_table(path: Path, kind: Kind) -> Table:
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path of the {kind.name}.")
    held = tables.tables_in(path, path.name)
    fitting = [table for table in held if tables.kind_of(table) is kind] if held[1:] else held
    if len(fitting) != 1:
        raise InputError(
            f"{path.name} has {len(fitting) or 'no'} tables of {kind.name}. Give one, in a sheet of that name."
        )
    return fitting[0]


def _usable(controls: pl.DataFrame) -> pl.DataFrame:
    for name in PERCENTS:
        value = pl.col(name)
        refuse(
            controls,
            (value > 100) | value.is_between(0, 1, "none"),
            f"{name} is {{{name}}}. Write a percentage: 90, not 0.9.",
        )
    return controls.with_columns(pl.col(PERCENTS).fill_null(100.0))


def _name_idle(factors: pl.DataFrame, activity: pl.DataFrame, context: Context) -> None:
    general, own = factors.filter(pl.col("county").is_null()), factors.drop_nulls("county")
    idle = general.join(activity, "scc", how="anti")["scc"].unique().sort().to_list()
    unused = own.join(activity, _PROCESS, how="anti").select(pl.format("{} in {}", "scc", "county"))
    idle += sorted(set(unused.to_series()))
    if idle:
        context.notice(f"{factors['source'][0]}: there is no activity for the factors of SCC {some(idle)}.")


def _for_each(cells: pl.DataFrame, rules: pl.DataFrame, on: list[str]) -> pl.DataFrame:
    """The cells with the rules that apply. A county's own rule for a pollutant takes the place of the general one."""
    own = cells.join(rules.drop_nulls("county"), ["county", *on], maintain_order="left_right")
    general = cells.join(rules.filter(pl.col("county").is_null()).drop("county"), on, maintain_order="left_right")
    if own.is_empty():
        return general
    return pl.concat(
        [general.join(own, [*_PROCESS, "pollutant"], how="anti", maintain_order="left"), own], how="diagonal"
    )


def _calculated(
    activity: pl.DataFrame, factors: pl.DataFrame, controls: pl.DataFrame | None, context: Context
) -> Dataset:
    units = ["factor_numerator", "factor_denominator"]
    cells = activity.select(*_PROCESS, "period", "year", "gross", "activity", "activity_unit", *_PLACE)
    place = pl.format("{}:{}", "source", "line").alias("factor_place")
    rows = _for_each(cells, factors.select(*_PROCESS, "pollutant", "factor", *units, "method", place), ["scc"])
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
        applied = _for_each(rows[[*_PROCESS, "pollutant"]], controls.drop("state", "row"), ["scc", "pollutant"])
        made = _control_tables(applied.filter(pl.min_horizontal(PERCENTS) > 0), context)
        removed = pl.col("efficiency") * pl.col("effectiveness") * pl.col("penetration") / 1e6
        shares = applied.select(*_PROCESS, "pollutant", kept=1 - removed)
        rows = rows.drop("kept").join(shares, [*_PROCESS, "pollutant"], how="left", maintain_order="left")
        method = pl.when(pl.col("kept") < 1).then(pl.col("method").replace(_WITH_CONTROLS)).otherwise("method")
        rows = rows.with_columns(pl.col("kept").fill_null(1.0), method=method)
    stated = (pl.when(pl.col("factor") > 0).then(name) for name in ("factor", *units))  # EIS takes no factor of 0
    made["emissions"] = rows.select(
        *_PROCESS, "period", "year", "pollutant", *stated, "method", "kept", *_PLACE,
        emissions=pl.col("gross") * pl.col("each"), net=pl.col("activity") * pl.col("each"), unit=pl.lit("TON"),
    )  # fmt: skip
    kind = pl.col("activity_type").fill_null("I")
    made["periods"] = activity.select(
        *_PROCESS, "period", "year", "activity", "activity_unit", kind, "material", *_PLACE
    )
    return Dataset(CALCULATION.name, made)


def _control_tables(applied: pl.DataFrame, context: Context) -> dict[str, pl.DataFrame]:
    """EIS has one effectiveness and one penetration for a process. Where its pollutants differ in them, each one's
    overall reduction is reported as its efficiency."""
    differ = pl.struct(PERCENTS[1:]).n_unique().over(_PROCESS) > 1
    if (mixed := applied.filter(differ)).height:
        context.notice(
            f"{mixed['source'][0]}: the pollutants of one SCC differ in effectiveness or penetration, of which EIS "
            "takes one. Each pollutant's overall reduction is reported as its efficiency."
        )
    overall = (pl.col("efficiency") * pl.col("effectiveness") * pl.col("penetration") / 1e4).round_sig_figs(8)
    rows = applied.with_columns(
        *(pl.when(differ).then(100.0).otherwise(name).alias(name) for name in PERCENTS[1:]),
        reduction_efficiency=pl.when(differ).then(overall).otherwise("efficiency"),
        capture_efficiency=100.0,
    )

    def firsts(*key: str) -> pl.DataFrame:
        return rows.unique([*_PROCESS, *key], keep="first", maintain_order=True)

    return {
        "controls": firsts().select(*_PROCESS, "capture_efficiency", *PERCENTS[1:], *_PLACE),
        "control_measures": firsts("control_measure").select(*_PROCESS, "control_measure", *_PLACE),
        "control_pollutants": rows.select(*_PROCESS, "pollutant", "reduction_efficiency", *_PLACE),
    }
