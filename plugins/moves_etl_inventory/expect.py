"""Checks that an inventory, or a set of county databases, holds the counties that its maker expects."""

import re
from collections.abc import Callable

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError, NotApplicable, Options, check, option
from moves_etl.domain.sccs import scc_model

# EIS's list says when a code ended, not when it began. These began the year after those that they replaced ended.
_FIRST_YEARS = {
    **dict.fromkeys(("02105", "02230"), 2008),
    **dict.fromkeys(("02195", "02198", "02275"), 2009),
    **dict.fromkeys(("02158", "46102"), 2015),
    **dict.fromkeys(("02063", "02066"), 2020),
    **dict.fromkeys((f"091{region}0" for region in range(1, 10)), 2023),
}
_PORTABLE = "777"  # each state's code for facilities that move, which is not a place
_CONNECTICUT, _LAST_OF_ITS_COUNTIES = "09", 2022  # MOVES still has them, and not the regions that replaced them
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


Expected = Callable[[int | None, Context], dict[str, str]]


def _held(data: Dataset, context: Context) -> Dataset:
    """Each county that has an amount, with its year and the model that its SCCs come from."""
    rows = data.table("emissions", "county", "year", "scc", "emissions")
    rows = rows if context.options(Expect).areas else rows.clear()
    years = data.table("header", "year")["year"].drop_nulls().unique()
    year = pl.col("year").fill_null(years[0]) if years.len() == 1 else pl.col("year")
    rows = rows.filter(pl.col("emissions").is_not_nan()).select("county", year, "scc").unique()
    return Dataset(data.shape, {"emissions": rows.select("county", "year", model=scc_model(pl.col("scc"))).unique()})


def _codes(context: Context, name: str) -> pl.DataFrame:
    codes = context.reference("codes", name)
    if codes is None:
        raise InputError(f"expect needs the {name} list of the eis plugin. Enable that plugin, or leave expect out.")
    return codes


def _expected(year: int | None, context: Context) -> dict[str, str]:
    """The name of each expected county. With no year, a state has the counties of today."""
    states = _codes(context, "state")
    letters = dict(states.select("code", "usps").rows())
    counties = _codes(context, "county").select("code", "name", "last_year").rows()
    names = {code: f"{name}, {letters.get(code[:2], code[:2])}" for code, name, _ in counties}
    active = [
        code
        for code, _, last in counties
        if not code.endswith(_PORTABLE)
        and (last is None if year is None else _FIRST_YEARS.get(code, year) <= year <= (last or year))
    ]
    numbers = {usps: code for code, usps in letters.items()}
    expected = set()
    for area in context.options(Expect).areas:
        text = area.strip().upper()
        code = numbers.get(text, text).zfill(2 if len(text) <= 2 else 5)
        found = [code] if code in names else [county for county in active if county[:2] == code]
        if not found:
            raise InputError(
                f"expect names {area!r}, which is not a county or state in the code lists. Correct it, or bring in a "
                "newer list with `moves-etl codes import`."
            )
        expected.update(found)
    return {code: names[code] for code in sorted(expected)}


def _by_year(
    rows: pl.DataFrame, context: Context, expected_in: Expected = _expected
) -> list[tuple[str, dict[str, str], dict[str, set[str | None]]]]:
    """For each year: the words that name it, the counties expected, and the models of those that are held."""
    if not context.options(Expect).areas:
        raise NotApplicable
    # MOVES may know a renamed county by its old code.
    renamed = [row for row in _codes(context, "county").select("code", "successor").rows() if row[1] in _FIRST_YEARS]
    found = []
    for year in rows["year"].unique().sort().to_list() or [None]:
        held: dict[str, set[str | None]] = {}
        for county, model in rows.filter(pl.col("year").eq_missing(year)).select("county", "model").rows():
            held.setdefault(county, set()).add(model)
        held = {new: held[old] for old, new in renamed if old in held} | held
        found.append((f" for {year}" if year else "", expected_in(year, context), held))
    return found


def _findings(rows: list[tuple[str, str]]) -> pl.DataFrame:
    return pl.DataFrame(rows, {"county": pl.String, "message": pl.String}, orient="row")


@check(
    "expect.counties",
    "Every expected county is there",
    remedy="Add its run to the sources, or take it out of expect.",
    shrink=_held,
    options=Expect,
)
def counties(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county in `expect` must have an amount of emissions, if only a zero. An empty or NaN amount is none. A
    state stands for the counties that it had in the inventory year."""
    return _findings(
        [
            (county, f"County {county} ({name}) is expected, and has no emissions{when}.")
            for when, expected, held in _by_year(data.table("emissions", "county", "year", "model"), context)
            for county, name in expected.items()
            if county not in held
        ]
    )


@check(
    "expect.models",
    "The expected counties have the same models",
    remedy="Add the run that it lacks. If that model is meant for only some counties, waive expect.models.",
    shrink=_held,
    options=Expect,
)
def models(data: Dataset, context: Context) -> pl.DataFrame:
    """Where one expected county has onroad or nonroad SCCs, all must. Otherwise a county's nonroad run would hide the
    loss of its onroad run."""
    rows = []
    for when, expected, held in _by_year(data.table("emissions", "county", "year", "model"), context):
        present = [county for county in expected if county in held]
        for model in _MODELS:
            lacking = [county for county in present if model not in held[county]]
            if len(lacking) < len(present):
                words = f"has no {model} emissions{when}, which other expected counties have"
                rows += [(county, f"County {county} ({expected[county]}) {words}.") for county in lacking]
    return _findings(rows)


def _expected_in_moves(year: int | None, context: Context) -> dict[str, str]:
    earlier = _expected(min(year or _LAST_OF_ITS_COUNTIES, _LAST_OF_ITS_COUNTIES), context)
    others = {code: name for code, name in _expected(year, context).items() if code[:2] != _CONNECTICUT}
    return {code: name for code, name in earlier.items() if code[:2] == _CONNECTICUT} | others


@check(
    "expect.databases",
    "Every expected county has its county database",
    remedy="Add its database to the sources, take it out of expect, or --waive expect.databases.",
    shape="county-inputs",
    table="databases",
    shrink=lambda data, _: Dataset(data.shape, {"databases": data["databases"].select("county", "year", "model")}),
    options=Expect,
)
def databases(data: Dataset, context: Context) -> pl.DataFrame:
    """Each county in `expect` must have a database of each model, onroad or nonroad, that any of them has."""
    rows = []
    for when, expected, held in _by_year(data["databases"], context, _expected_in_moves):
        due = [model for model in _MODELS if any(model in held.get(county, ()) for county in expected)]
        for county, name in expected.items():
            lacking = [model for model in due if model not in held.get(county, ())]
            if lacking or county not in held:
                kind = " or ".join(lacking) or "county"
                rows.append((county, f"County {county} ({name}) is expected, and has no {kind} database{when}."))
    return _findings(rows)
