"""An inventory table as an agency keeps it: under the usual words, and perhaps with a column for each pollutant."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise

import attrs
import polars as pl

from moves_etl import FIELDS, Context, Field, InputError, Table
from moves_etl.domain.codes.words import AmbiguousError, code_of, unit_and_time
from moves_etl.domain.fields import fold
from moves_etl.domain.quantities import measure_of
from moves_etl.tables.declared.codes import CodeList, Counties, translate
from moves_etl.tables.declared.headings import COUNTY_NAME, MAX_HEADING, USUAL_HEADINGS, split_unit
from moves_etl.tables.declared.reader import blocks_without_remarks
from moves_etl.tables.declared.remarks import mistyped_pollutant
from moves_etl_eis.bridge.sheet_columns import PERCENTS, PLACES, declared, has_bridge_names, spellings

_USUAL = {
    **{name: USUAL_HEADINGS[name] for name in ("county", "scc", "pollutant", "year")},
    "tribe": "tribalname tribename",
    "emissions": "emission amount annual annualemissions",
    "unit": "units uom emissionsuom emissionuom emissionsunit emissionsunits emissionunit emissionunits",
    "period": "reportingperiod",
    "activity": "throughput",
    "activity_unit": "activityunits throughputunit throughputunits",
}
SYNONYMS = {word: field for field, words in _USUAL.items() for word in words.split()}
_NEEDED = ("county", "scc", "pollutant", "emissions")
_LABELS = ("state", "sector")  # beside the usual words these hold names, not MOVES's IDs
_OF_THE_SCC = ("sector", "source_type", "fuel_type", "road_type", "process")
_TRIBAL_STATE = "88"
_NAME = "[A-Za-z]{3}"  # which no code of a county, tribe or material has


@attrs.frozen
class Amounts:
    """A column of emissions, with what its heading says of them."""

    column: str
    pollutant: str | None = None
    unit: str | None = None
    per: str | None = None
    fault: str | None = None


@attrs.frozen
class OwnTable:
    """The `fields` by column, its `amounts`, and the columns that only label a code."""

    fields: Mapping[str, Field]
    amounts: tuple[Amounts, ...]
    labels: tuple[str, ...]
    is_nei: bool

    @property
    def held(self) -> set[str]:
        names = {field.name for field in self.fields.values()} | ({"emissions"} if self.amounts else set())
        names |= {"pollutant"} if any(amounts.pollutant or amounts.fault for amounts in self.amounts) else set()
        return names | ({"county"} if names.intersection(PLACES) else set())


@cache
def own_table(columns: tuple[str, ...]) -> OwnTable:
    known, folded = spellings("Emissions"), list(map(fold, columns))
    is_nei = "totalemissions" in folded and not {"pollutantcd", "fipscode", "tribalname"}.isdisjoint(folded)
    fields = {column: known[word] for column, word in zip(columns, folded, strict=True) if word in known}
    labels = []
    for column, word in zip(columns, folded, strict=True):
        taken = [other for other, field in fields.items() if field.name == SYNONYMS.get(word)]
        if word in SYNONYMS and column not in fields and (not taken or list(map(fold, taken)) == ["county"]):
            labels += [*taken, *(other for other in fields if fold(other) in _LABELS)]
            fields[column] = FIELDS[SYNONYMS[word]]
    fields |= _by_position(columns, {c: f for c, f in fields.items() if c not in labels})
    labels += [c for c in columns if is_nei and (c not in fields or fold(c) in _LABELS)]
    amounts = [_of_heading(c, is_total=True) for c, field in fields.items() if field.name == "emissions"]
    fields = {c: field for c, field in fields.items() if field.name != "emissions" and c not in labels}
    is_long = any(field.name == "pollutant" for field in fields.values())
    others = [column for column in columns if column and column not in (*fields, *labels)]
    headed = [found for column in others if (found := _of_heading(column, is_total=False))]
    chosen = [*filter(None, amounts)] or [a for a in headed if is_long == (a.pollutant is None and a.fault is None)]
    return OwnTable(fields, tuple(chosen), tuple(dict.fromkeys(labels)), is_nei)


def _by_position(columns: Sequence[str], fields: Mapping[str, Field]) -> dict[str, Field]:
    """Names of counties where there are no codes, codes of states, and the `Units` that follow `Throughput`."""
    held = {field.name for field in fields.values()}
    found = {column: FIELDS["county"] for column in columns if fold(column) == "countyname" and "county" not in held}
    found |= {column: FIELDS["state"] for column in columns if fold(column) == "statefips" and "state" not in held}
    for before, column in pairwise(columns):
        is_of_activity = before in fields and fields[before].name == "activity" and "activity_unit" not in held
        if is_of_activity and fold(column) in ("unit", "units", "uom"):
            found[column] = FIELDS["activity_unit"]
    return found


def _of_heading(column: str, *, is_total: bool) -> Amounts | None:
    """Such as `NOx (tpy)`, `PM2.5`, `CO_tons` or `Annual emissions (lbs)`. None for a column of something else."""
    if len(column) > MAX_HEADING:
        return None
    for name, text in [(column, ""), *split_unit(column), ("", column)]:
        try:
            unit, per = unit_and_time(text) if text else (None, None)
            if text and (unit is None or measure_of(unit)[0] != "mass"):
                continue
            if (is_total and not text) or (
                text and SYNONYMS.get(fold(name), fold(name)) in ("emissions", "totalemissions", "")
            ):
                return Amounts(column, None, unit, per or ("year" if fold(name).startswith("annual") else None))
            if pollutant := code_of("pollutant", name):
                return Amounts(column, pollutant, unit, per)
        except AmbiguousError as error:
            if name or text != column:
                return Amounts(column, fault=str(error))
        if text and name and unicodedata.normalize("NFKC", column).endswith((f"{text})", f"{text}]")):
            near = mistyped_pollutant(name)
            hint = f"Did you mean {near!r}?" if near else "`moves-etl codes search TEXT` finds its code."
            return Amounts(column, fault=f"{name!r} is no pollutant. {hint}")
    return None


def holds_emissions(table: Table) -> bool:
    own = own_table(table.columns)
    is_wide = all(field.name != "pollutant" for field in own.fields.values())
    return (
        own.held >= ({"county", "scc", "emissions"} if is_wide else {"pollutant", "emissions"})
        and "pollutant" in own.held
    )


def is_own_table(table: Table) -> bool:
    """Any but a table under the Bridge Tool's names, which is checked as it stands."""
    own, strict = own_table(table.columns), {f.name for name, f in spellings("Emissions").items() if table.has(name)}
    strict |= {"county"} if strict.intersection(PLACES) else set()
    return not has_bridge_names(table) or bool(own.labels or (own.held & {*_NEEDED, "unit", "period"}) - strict)


def nearest(table: Table) -> tuple[int, str]:
    held = own_table(table.columns).held
    lacking = [name for name in _NEEDED if name not in held]
    return len(_NEEDED) - len(lacking), f"a table of emissions, but {table.label} lacks {' and '.join(lacking)}."


def own_blocks(
    table: Table, extra: Mapping[str, Field], unit: str | None, period: str | None, context: Context
) -> Iterator[pl.DataFrame]:
    """One row for each record, with EIS's codes. `unit` and `period` are for what the table leaves unsaid."""
    own, taken = own_table(table.columns), dict[str, str]()
    if not own.amounts:
        raise InputError(f"{table.label}: there is no column TotalEmissions (or emissions). Add it.")
    _refuse_unclear(table, own)
    amounts = {a.column: Field(f"amount {at}", "number") for at, a in enumerate(own.amounts)}
    for column, field in own.fields.items():
        taken |= {f"the column {column}": field.name} if fold(column) not in spellings("Emissions") else {}
    for a in own.amounts:
        meaning = " ".join(
            filter(None, [a.pollutant or "emissions", a.unit and f"in {a.unit}", a.per and f"a {a.per}"])
        )
        taken |= {f"the column {a.column}": meaning} if a.pollutant or a.unit or fold(a.column) in SYNONYMS else {}
    given_period = period and _period_code(period)
    usual_period = given_period or ("A" if own.is_nei else None)
    # Names beside the codes of counties are read only to see whether a row is a total.
    names = [c for c in table.columns if fold(c) in ("county", "countyname") and c not in own.fields and not own.is_nei]
    fields = {**own.fields, **amounts, **extra, **dict.fromkeys(names[:1], Field(COUNTY_NAME.name, "text"))}
    used_units, used_periods = set[str](), set[str]()
    for block in blocks_without_remarks(table, declared("Emissions"), fields, context, own.labels, percents=PERCENTS):
        block = _with_tribes(block) if own.is_nei and "county" in block.columns else block
        block = _without_labels(block.drop(COUNTY_NAME.name, strict=False))
        rows = pl.concat((_records(block, a, amounts[a.column], unit) for a in own.amounts), how="diagonal")
        rows = rows.sort("line", maintain_order=True) if own.amounts[1:] else rows
        rows = _coded(_with_states(_with_named_codes(rows, table.label, context)), usual_period, table.label, taken)
        used_units.update(rows["unit"].unique().drop_nulls() if unit else ())
        used_periods.update(rows["period"].unique().drop_nulls() if given_period else ())
        yield rows
    if given_period and used_periods and context.has_one_source and given_period not in used_periods:
        raise InputError(
            f"{table.label} gives its amounts for the period {' and '.join(sorted(used_periods))}, and bridge.period "
            f"says {period}. That option is for amounts with no period: leave it out."
        )
    if unit and used_units and context.has_one_source and (unit_and_time(unit)[0] or unit) not in used_units:
        raise InputError(
            f"{table.label} gives its amounts in {' and '.join(sorted(used_units))}, and --mass-unit says {unit}. "
            "That flag is for amounts with no unit: leave it out. --set units.mass=UNIT converts."
        )
    if taken:
        context.notice(f"{table.label}: read {', '.join(f'{word} as {code}' for word, code in taken.items())}.")


def _refuse_unclear(table: Table, own: OwnTable) -> None:
    seen: dict[tuple[str | None, str | None], str] = {}
    for a in own.amounts:
        if a.fault:
            raise InputError(f"{table.label}, column {a.column!r}: {a.fault}")
        if (other := seen.setdefault((a.pollutant, None), a.column)) is not a.column:
            raise InputError(
                f"{table.label}: the columns {other!r} and {a.column!r} both give {a.pollutant or 'emissions'}. "
                "Delete or rename one of them."
            )


def _records(block: pl.DataFrame, amounts: Amounts, field: Field, unit: str | None) -> pl.DataFrame:
    """In a pollutant's own column an empty cell is no record."""
    names = {field.name: "emissions", field.unparsed: FIELDS["emissions"].unparsed}
    rows = block.rename(names, strict=False).drop(pl.selectors.starts_with("amount "))
    if amounts.pollutant:
        given = pl.any_horizontal(pl.col(name).is_not_null() for name in names.values() if name in rows.columns)
        rows = rows.filter(given).with_columns(pollutant=pl.lit(amounts.pollutant))
    stated = {"heading unit": amounts.unit, "heading time": amounts.per, "given unit": unit}
    return rows.with_columns(pl.lit(value, pl.String).alias(name) for name, value in stated.items())


def _coded(rows: pl.DataFrame, period: str | None, label: str, taken: dict[str, str]) -> pl.DataFrame:
    def meanings(column: str, read: Callable[[str], str | None]) -> pl.Expr:
        """What is unknown stays as it is, for the checks to name."""
        if column not in rows.columns:
            return pl.lit(None, pl.String)
        found = {}
        for text in rows[column].unique(maintain_order=True).drop_nulls():
            try:
                found[text] = read(text)
            except AmbiguousError as error:
                raise InputError(f"{label}:{rows.filter(pl.col(column) == text)['line'][0]}: {error}") from None
        if all(text == code for text, code in found.items()):
            return pl.col(column)
        if not any(found.values()):
            return pl.lit(None, pl.String)
        return pl.col(column).replace_strict(found, default=None, return_dtype=pl.String)

    def noted(read: Callable[[str], str | None]) -> Callable[[str], str]:
        def code(text: str) -> str:
            found = read(text) or text
            taken.update({text: found} if found != text else {})
            return found

        return code

    def refuse(wrong: pl.Expr, message: str) -> None:
        if (found := rows.filter(wrong)).height:
            raise InputError(f"{label}:{found['line'][0]}: {message}")

    def mass(text: str) -> str | None:
        return unit_and_time(text)[0]

    def time(text: str) -> str | None:
        return unit_and_time(text)[1]

    columns = {name: meanings(name, noted(partial(code_of, name))) for name in ("pollutant", "period")}
    columns |= {name: meanings(name, noted(mass)) for name in ("activity_unit",) if name in rows.columns}
    given = {
        "unit": meanings("unit", noted(mass)),
        "given unit": meanings("given unit", lambda text: mass(text) or text),
    }
    has_period = "period" in rows.columns
    rows = rows.with_columns(
        **columns | given, time=pl.coalesce("heading time", meanings("unit", time), meanings("given unit", time))
    )
    refuse(pl.col("unit") != pl.col("heading unit"), "the unit in the row is not that in the heading. Correct one.")
    yearly = pl.when(time="year").then(pl.lit("A"))
    rows = rows.with_columns(
        unit=pl.coalesce("unit", "heading unit", "given unit"), period=pl.coalesce("period", yearly, pl.lit(period))
    )
    refuse((pl.col("time") == "year") & (pl.col("period") != "A"), "an amount for each year is not of this period.")
    daily = pl.col("period").is_in(["O3D", "ASD", "SA"]).fill_null(False)
    refuse((pl.col("time") == "day") & ~daily, "an amount for each day needs a day's period. Give O3D as its period.")
    if not has_period and rows["period"].has_nulls():
        raise InputError(
            f"{label}: there is no column ReportingPeriodTypeCode (or period). Add it, write the unit as tpy or lb/yr, "
            "or pass --set bridge.period=annual. For a whole year, the period is A."
        )
    return rows.drop("heading unit", "heading time", "given unit", "time")


def _period_code(text: str) -> str:
    with suppress(AmbiguousError):
        return code_of("period", text) or text
    return text


def _without_labels(rows: pl.DataFrame) -> pl.DataFrame:
    """A column such as `Sector` that has words, and none of MOVES's IDs, only describes the SCC."""
    fields = [FIELDS[name] for name in _OF_THE_SCC if FIELDS[name].unparsed in rows.columns and "scc" in rows.columns]
    return rows.drop(name for field in fields if not rows[field.name].count() for name in (field.name, field.unparsed))


def _with_states(rows: pl.DataFrame) -> pl.DataFrame:
    """A county's own three digits may stand beside the two of its state."""
    if not {"state", "county"} <= set(rows.columns):
        return rows
    is_split = pl.col("county").str.starts_with("00") & pl.col("state").is_not_null()
    whole = pl.when(is_split).then(pl.col("state") + pl.col("county").str.tail(3)).otherwise("county")
    return rows.with_columns(county=whole)


def _with_named_codes(rows: pl.DataFrame, label: str, context: Context) -> pl.DataFrame:
    """With codes for the names of counties, tribes and materials. A wrong code stays, for the checks to name."""
    for name in ("county", "tribe", "material"):
        if name not in rows.columns or not (distinct := rows[name].unique().drop_nulls()).str.contains(_NAME).any():
            continue
        named = rows.with_columns(pl.when(pl.col(name).str.contains(_NAME)).then(name))
        if name == "county":
            columns = ["county", "state"] if "state" in rows.columns else ["county"]
            codes = translate(named, columns, partial(Counties(context).code_of, others=distinct), label, context)
            rows = rows.drop("state", strict=False)
        else:
            codes = translate(named, [name], CodeList(name, context).code_of, label, context)
        rows = rows.with_columns(codes.fill_null(rows[name]).alias(name))
    return rows


def _with_tribes(rows: pl.DataFrame) -> pl.DataFrame:
    """EPA's downloads have a tribe in the place of a county, under the state 88, and perhaps its name too."""
    tribal = pl.col("county").str.starts_with(_TRIBAL_STATE)
    own = pl.col("tribe") if "tribe" in rows.columns else pl.lit(None, pl.String)
    code = pl.when(~own.str.contains(_NAME)).then(own)
    return rows.with_columns(
        tribe=pl.coalesce(code, pl.when(tribal).then(pl.col("county").str.tail(3)), own),
        county=pl.when(~tribal).then("county"),
    )
