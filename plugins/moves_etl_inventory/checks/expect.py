"""Checks that an inventory, or a set of county databases, holds the counties that its maker expects."""

import re
from collections.abc import Callable, Iterator

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, NotApplicable, Options, check, option
from moves_etl.domain.sccs import scc_model
from moves_etl_inventory.records import PORTABLE_COUNTY, year_or_header_year

# EIS's list says when a code ended, not when it began. These began the year after those that they replaced ended.
_FIRST_YEARS = {
    **dict.fromkeys(("02105", "02230"), 2008),
    **dict.fromkeys(("02195", "02198", "02275"), 2009),
    **dict.fromkeys(("02158", "46102"), 2015),
    **dict.fromkeys(("02063", "02066"), 2020),
    **dict.fromkeys((f"091{region}0" for region in range(1, 10)), 2023),
}
_CONNECTICUT, _LAST_YEAR_OF_ITS_COUNTIES = "09", 2022  # MOVES still has them, and not the regions since
_MODELS = ("onroad", "nonroad")


@attrs.frozen(kw_only=True)
class Expect(Options):
    """The counties that an inventory, or a set of county databases, must hold."""

    name = "expect"
    areas: tuple[str, ...] = option((), "Counties (36109) and whole states (36 or NY) that must be there.")

    def __attrs_post_init__(self) -> None:
        for area in self.areas:
            if not re.fullmatch(r"[A-Za-z]{2}|[0-9]{1,2}|[0-9]{4,5}", area.strip()):
                raise ValueError(
                    f"{area!r} is not a county or state. Write a county as 36109, and a state as 36 or NY."
                )


@attrs.frozen
class _Year:
    """The counties of one year: the name of each that is `expected`, and the `models` of each that is there."""

    year: int | None
    expected: dict[str, str]
    models: dict[str, set[str | None]]

    @property
    def in_words(self) -> str:
        return f" for {self.year}" if self.year else ""

    def list_models(self) -> list[str]:
        """Those that any expected county has."""
        return [model for model in _MODELS if any(model in self.models.get(county, ()) for county in self.expected)]

    def describe(self, county: str, lack: str) -> tuple[str, str]:
        """A finding, as its county and its message."""
        return county, f"County {county} ({self.expected[county]}) {lack}."


def _shrink_to_counties(data: Dataset, context: Context) -> Dataset:
    """Each county that has an amount, with its year and the model that its SCCs come from."""
    rows = data.table("emissions", "county", "year", "scc", "emissions")
    if not context.options(Expect).areas:
        rows = rows.clear()
    sccs = rows.filter(pl.col("emissions").is_not_nan()).select("county", year_or_header_year(data), "scc").unique()
    return Dataset(data.shape, {"emissions": sccs.select("county", "year", model=scc_model(pl.col("scc"))).unique()})


def _shrink_databases(data: Dataset, context: Context) -> Dataset:
    return Dataset(data.shape, {"databases": data["databases"].select("county", "year", "model")})


@check(
    "expect.counties",
    "Every expected county is there",
    remedy="Add its run to the sources, or take it out of expect.",
    shrink=_shrink_to_counties,
    options=Expect,
)
def counties(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county in `expect` must have an amount of emissions, if only a zero. An empty or NaN amount is none. A
    state stands for the counties that it had in the inventory year."""
    findings = []
    for year in _list_years(data.table("emissions", "county", "year", "model"), _list_expected, context):
        lack = f"is expected, and has no emissions{year.in_words}"
        findings += [year.describe(county, lack) for county in year.expected if county not in year.models]
    return _tabulate(findings)


@check(
    "expect.models",
    "The expected counties have the same models",
    remedy="Add the run that it lacks. If that model is meant for only some counties, waive expect.models.",
    shrink=_shrink_to_counties,
    options=Expect,
)
def models(data: Dataset, context: Context) -> pl.DataFrame:
    """Where one expected county has onroad or nonroad SCCs, all must. Otherwise a county's nonroad run would hide the
    loss of its onroad run."""
    findings = []
    for year in _list_years(data.table("emissions", "county", "year", "model"), _list_expected, context):
        present = [county for county in year.expected if county in year.models]
        for model in year.list_models():
            lack = f"has no {model} emissions{year.in_words}, which other expected counties have"
            findings += [year.describe(county, lack) for county in present if model not in year.models[county]]
    return _tabulate(findings)


@check(
    "expect.databases",
    "Every expected county has its county database",
    remedy="Add its database to the sources, take it out of expect, or --waive expect.databases.",
    shape="county-inputs",
    table="databases",
    shrink=_shrink_databases,
    options=Expect,
)
def databases(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county in `expect` must have a database of each model, onroad or nonroad, that any of them has."""
    findings = []
    for year in _list_years(data["databases"], _list_expected_in_moves, context):
        expected_models = year.list_models()
        for county in year.expected:
            absent_models = [model for model in expected_models if model not in year.models.get(county, ())]
            if absent_models or county not in year.models:
                kind = " or ".join(absent_models) or "county"
                findings.append(year.describe(county, f"is expected, and has no {kind} database{year.in_words}"))
    return _tabulate(findings)


def _tabulate(findings: list[tuple[str, str]]) -> pl.DataFrame:
    return pl.DataFrame(findings, {"county": pl.String, "message": pl.String}, orient="row")


def _list_years(
    rows: pl.DataFrame, list_expected: Callable[[int | None, Context], dict[str, str]], context: Context
) -> Iterator[_Year]:
    if not context.options(Expect).areas:
        raise NotApplicable
    successors = _get_code_list("county", context).select("code", "successor")
    renamed = successors.filter(pl.col("successor").is_in(list(_FIRST_YEARS))).rows()
    for year in rows["year"].unique().sort().to_list() or [None]:
        models: dict[str, set[str | None]] = {}
        for county, model in rows.filter(pl.col("year").eq_missing(year)).select("county", "model").iter_rows():
            models.setdefault(county, set()).add(model)
        # MOVES may know a renamed county by its old code.
        under_new_codes = {new_code: models[old_code] for old_code, new_code in renamed if old_code in models}
        yield _Year(year, list_expected(year, context), under_new_codes | models)


def _list_expected(year: int | None, context: Context) -> dict[str, str]:
    """The name of each expected county, by its code."""
    postal_codes = dict(_get_code_list("state", context).select("code", "usps").rows())
    state_codes = {postal_code: code for code, postal_code in postal_codes.items()}
    counties = _get_code_list("county", context).select("code", "name", "last_year").rows()
    names = {code: f"{name}, {postal_codes.get(code[:2], code[:2])}" for code, name, _ in counties}
    counties_of_year = [code for code, _, last_year in counties if _is_county_in(year, code, last_year)]
    expected = set()
    for area in context.options(Expect).areas:
        text = area.strip().upper()
        code = state_codes.get(text, text).zfill(2 if len(text) <= 2 else 5)
        members = [code] if code in names else [county for county in counties_of_year if county[:2] == code]
        if not members:
            raise InputError(
                f"expect names {area!r}, which is not a county or state in the code lists. Correct it, or bring in a "
                "newer list with `moves-etl codes import`."
            )
        expected.update(members)
    return {code: names[code] for code in sorted(expected)}


def _is_county_in(year: int | None, code: str, last_year: int | None) -> bool:
    """With no year, a state has the counties of today."""
    if code.endswith(PORTABLE_COUNTY):
        return False
    if year is None:
        return last_year is None
    return _FIRST_YEARS.get(code, year) <= year <= (last_year or year)


def _list_expected_in_moves(year: int | None, context: Context) -> dict[str, str]:
    connecticut_year = min(year or _LAST_YEAR_OF_ITS_COUNTIES, _LAST_YEAR_OF_ITS_COUNTIES)
    earlier, current = _list_expected(connecticut_year, context), _list_expected(year, context)
    in_connecticut = {code: name for code, name in earlier.items() if code.startswith(_CONNECTICUT)}
    elsewhere = {code: name for code, name in current.items() if not code.startswith(_CONNECTICUT)}
    return in_connecticut | elsewhere


def _get_code_list(name: str, context: Context) -> pl.DataFrame:
    codes = context.reference("codes", name)
    if codes is None:
        raise InputError(f"expect needs the {name} list of the eis plugin. Enable that plugin, or leave expect out.")
    return codes
