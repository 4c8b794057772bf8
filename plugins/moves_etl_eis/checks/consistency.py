"""Checks that the rows make one submission, with one value in each place."""

from __future__ import annotations

import difflib

import attrs
import polars as pl

from moves_etl import Context, Dataset, NotApplicable
from moves_etl.domain.codes.lists import code_list
from moves_etl_eis.checks.rules import IMPORT, NOTHING, Rules, level_of_doubt
from moves_etl_eis.components import CHILDREN, details, disagreements, keys, rows_of
from moves_etl_eis.header import PACKAGE_HEADER, stated, years
from moves_etl_eis.profiles import LATER

record = Rules("emissions", LATER)
_FIRST_HELD, _FIRST_YEAR = 2002, 2008
_THIS_RELEASE = 2026  # SOURCE_DATE_EPOCH may set the clock far back


def _repeated_pollutant(data: Dataset, context: Context) -> pl.DataFrame:
    """A reporting period holds one total for each pollutant. Repeats are never added up: they may be the same mass."""
    rows, key = rows_of(data, "emissions", "pollutant"), [*keys(data, "periods", copies=False), "pollutant"]
    if "operating_type" in key:
        rows = rows.with_columns(pl.col("operating_type").fill_null("R"))
    # Distinct hashes prove distinct keys, and cost far less to compare.
    if rows.select(key).hash_rows().n_unique() == rows.height:
        return NOTHING
    repeats = rows.drop_nulls("pollutant").filter(~pl.struct(key).is_first_distinct())
    if columns := details(data, "emissions"):
        remedy = f"The rows are split by {', '.join(columns)}, for which EIS has no place. Add them up first."
        return repeats.with_columns(remedy=pl.lit(remedy))
    return repeats


def _disagreeing(data: Dataset, context: Context) -> pl.DataFrame:
    """Rows for the same location, process, control approach or period become one, so they must not contradict."""
    found = [rows for table in CHILDREN if (rows := disagreements(data, table)).height]
    return pl.concat(found, how="diagonal_relaxed") if found else NOTHING


def _only_years(data: Dataset, context: Context) -> Dataset:
    header = data.table("header", "submission_type").select("submission_type")
    return Dataset(data.shape, {"emissions": pl.DataFrame({"year": years(data)}, {"year": pl.Int64}), "header": header})


def _several_years(data: Dataset, context: Context) -> pl.DataFrame:
    """A submission is for one inventory year."""
    return pl.DataFrame({"years": [years(data)]}) if len(years(data)) > 1 else NOTHING


def _unknown_agency(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS rejects a file from an agency that it does not know. The built-in list is old, so until EIS's own is
    imported this only warns in a QA file."""
    if not stated(data, "program_system_code"):
        raise NotApplicable
    known = code_list(context, "program_system")["code"]
    rows = data["header"].filter(~pl.col("program_system_code").is_in(known.implode())).unique("program_system_code")
    is_partial = code_list(context, "index").filter(list="program_system")["partial"].item()
    hints = [_nearest_agency(code, known) for code in rows["program_system_code"]]
    level = level_of_doubt(data) if is_partial else "critical"
    return rows.with_columns(hint=pl.Series(hints, dtype=pl.String), level=pl.lit(level))


def _nearest_agency(code: str, known: pl.Series) -> str:
    nearest = difflib.get_close_matches(code.upper(), known.to_list(), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _unknown_agency_of_package(data: Dataset, context: Context) -> pl.DataFrame:
    """The same as eis.agency, for a package of county databases."""
    if PACKAGE_HEADER not in data.meta:
        raise NotApplicable
    return _unknown_agency(Dataset("inventory", {"header": data.meta[PACKAGE_HEADER]}), context)


def _closed_year(data: Dataset, context: Context) -> pl.DataFrame:
    """EIS opens a year for submissions only once it has ended, and began with 2008. A year that has not begun, or is
    before any that EIS holds, is critical. This year, and the others before 2008, only warn in a QA file."""
    today, year = max(context.now.year, _THIS_RELEASE), pl.col("year")
    rows = pl.DataFrame({"year": years(data)}, {"year": pl.Int64}).filter(~year.is_between(_FIRST_YEAR, today - 1))
    return rows.with_columns(level=pl.when(year.is_between(_FIRST_HELD, today)).then(pl.lit(level_of_doubt(data))))


_AGENCY = Rules("header", LATER).rule(
    "eis.agency",
    "The agency's code is known",
    _unknown_agency,
    "The program system code {value} is not in the list of agencies.{hint}",
    "Check it with `moves-etl codes search NAME`. If it is right, a Production file needs it confirmed: "
    f"load EIS's current list with {IMPORT}, or waive this check.",
    field="program_system_code",
)
PACKAGE_AGENCY = attrs.evolve(
    _AGENCY,
    id="eis.package-agency",
    find=_unknown_agency_of_package,
    description=_unknown_agency_of_package.__doc__ or "",
    shape="county-inputs",
    table="databases",
    profiles=("county-onroad", "county-nonroad"),
    gathers=True,
    shrink=lambda data, _: Dataset(data.shape, {}, data.meta),
)
CHECKS = [
    _AGENCY,
    attrs.evolve(
        record.rule(
            "eis.open-year",
            "The year can be open for submissions",
            _closed_year,
            "EIS opens a year only once it has ended, and none before 2008. This one is {year}.",
            "Correct the year. For a projection, write a table, or --waive eis.open-year.",
        ),
        gathers=True,
        shrink=_only_years,
    ),
    record.rule(
        "eis.duplicate",
        "A pollutant appears once in a period",
        _repeated_pollutant,
        "The pollutant {pollutant} is reported again for the same process and period.",
        "Remove the repeat, or add the rows up if each is a part of the total.",
        field="pollutant",
    ),
    record.rule(
        "eis.conflict",
        "Rows for one component agree",
        _disagreeing,
        "{field} is {value} here, and {earlier} in another row for the same component.",
        "Make the rows agree, or keep one of them.",
    ),
    attrs.evolve(
        record.rule(
            "eis.year",
            "The submission is for one year",
            _several_years,
            "The rows are of the years {years}.",
            "Convert each year by itself.",
        ),
        gathers=True,
        shrink=_only_years,
    ),
]
