"""Every row of the table of facts passes on sound data and can fail, and the table covers EPA's list."""

import re
from functools import cache
from pathlib import Path

import polars as pl
import pytest

from moves_etl import NotChecked
from moves_etl_county.checks.facts import facts
from tests.county import clean
from tests.county.judging import CHECKS, NAME, changed, dataset, messages

C = pl.col
# The last number of each table in EPA's docs/NEIQAInstructions.md. A table's numbers begin at its round hundred.
LAST = {
    "onroad": "1009 1105 1204 1309 1407 1508 1612 1705 1809 1905 2015 2106 2210 2306 2407 2509 2605 2704 2810 2906 "
    "3004 3104 3204 3304 3410 3512 3607 3710 3807 3907 4006 4104 4208 4309 4404 4508 4604 4709 4804 4904 5008 5105",
    "nonroad": "2014 5007 10003 10103 10206 10301 10403 10504 10607 10701 10803",
}
EPA = {f"{m}.{n}" for m in LAST for end in map(int, LAST[m].split()) for n in range(end // 100 * 100, end + 1)}
EPA -= {"onroad.1000"}
INFO = {f"onroad.{n}" for n in (1002, 1003, 1004, 1005, 1007, 1008, 1009, *range(1100, 5200, 100))}
WARNINGS = {
    "onroad": "1608-1611 1806-1807 1905 2001-2012 2015 2101-2104 2106 2406 2507-2508 2808-2809 3605 3804-3805 3906 "
    "4506 5001-5006 5008",
    "nonroad": "2000 5000 10000 10100 10200 10300 10400 10500 10600 10700 10800",
}
SOUND = clean.usual() | clean.optional() | clean.nonroad() | clean.optional_nonroad()
# Values that break each condition, which cannot be guessed from its text.
BREAKING = {"onroad.1102": 2020, "onroad.1405": 1, "onroad.1611": 0.0, "onroad.1807": 2 / 7, "onroad.2207": 2}
BREAKING |= {"county.negative": -1.0, "onroad.1502": 1955}
# These need rows of their own, and test_verdicts.py has them.
ELSEWHERE = ("avft-fuel", "fuel-formulation", "fuel-supply", "hotelling-mode", "im-test", "moves4", "off-network")
# And test_importers.py has these.
ELSEWHERE += ("idle-tables", "idle-region", "weather", "selectable", "hotelling-fuels", "off-network-miles", "diesel")
ELSEWHERE += ("needed-to-run",)
ELSEWHERE += ("version",)  # in test_moves6.py


def test_every_number_of_epas_is_a_check_or_only_informs():
    assert [sum(id.startswith(model) for id in EPA) for model in LAST] == [334, 63]
    assert {id for id in CHECKS if not id.startswith("county.")} == EPA - INFO


def test_levels_are_those_of_epas_sql():
    warnings = {id for id in EPA - INFO if CHECKS[id].level == "warning"}
    spans = [(model, span.split("-")) for model in WARNINGS for span in WARNINGS[model].split()]
    assert warnings == {f"{model}.{n}" for model, ends in spans for n in range(int(ends[0]), int(ends[-1]) + 1)}


def test_the_manual_names_our_own_checks_and_those_that_cannot_be_made():
    page = (
        (Path(__file__).parents[3] / "docs/reference/county-databases.md")
        .read_text(encoding="utf-8")
        .partition("## The checks")[2]
    )
    due = {fact.checks for fact in facts() if fact.rule == "unchecked" or fact.checks.startswith("county.")}
    assert due <= set(re.findall(r"`((?:county|onroad|nonroad)\.[\w-]+)`", page)) <= {*CHECKS}


def make_sound_and_faulty(fact):
    """Sound tables for one fact, and the same with the fault that it should find."""
    table, column, names = fact.table, fact.column, fact.names
    needed = {table, "year", "state", "county", "zone", "sourcetypeyear", "fuelformulation"}
    sound = {name: rows for name, rows in SOUND.items() if name in needed}
    rows = sound.get(table)
    match fact.rule:
        case "known" | "listed":
            bad = changed(rows, column, 98765)
        case "named":
            bad = changed(rows, column, rows[column][0] + 2)
        case "range" | "given-range":
            bad = changed(rows, column, float(names[1]) + 1)
        case "holds":
            value = BREAKING.get(fact.checks, "X" if rows[column].dtype == pl.String else 3000)
            bad = rows.with_columns(pl.lit(value).alias(column))
        case "single":
            bad = pl.concat([rows, rows.with_columns(C(column) + 1)])
        case "sum" | "rounded-sum":
            share = column.split()[-1]
            bad = changed(rows, share, rows[share][0] + (0.00002 if fact.rule == "sum" else 0.00006))
        case "flat":
            bad = rows.with_columns(pl.lit(0.25).alias(column))
        case "alike":
            bad = rows.with_columns((C(names[-1]) / 300).alias(column))
        case "swapped":
            bad = rows.with_columns(dayID=7 - C("dayID"))
        case "complete":
            bad = rows.filter(C(names[-1]) != rows[names[-1]][0])
        case "paired":
            bad = rows.filter(C(column) != 5)
        case "spans":
            bad = changed(rows, column, 2002, **{column: 2001})
        case "covers":
            bad = changed(rows, column, 1960, **{column: 1950})
        case "driven-daily":
            bad = changed(rows, column, 0.0, dayID=2)
        case "driven" | "mileage" | "fleet-mileage":
            bad = rows.with_columns(C(column) * {"driven": 0, "mileage": 20, "fleet-mileage": 1 / 365}[fact.rule])
        case "columns":
            bad = pl.concat([rows, rows[:1]])
        case "filled" | "hollow":
            bad = rows.clear()
        case "needs":
            return sound | {name: SOUND[name] for name in names}, sound
        case "has":
            bad = rows.drop("T50")
        case "overwritten":
            return sound | {table: rows.clear()}, sound
        case "retired":
            return {}, {table: clean.grid(zoneID=361090)}
        case "one-of" | "at-most-one":
            return sound, sound | {names[-1]: SOUND[names[-1]]}
        case "layout":
            return sound, sound | {"year": sound["year"].with_columns(notes=1)}
        case "tables":
            return clean.onroad(), clean.usual()
        case "other-columns":
            return {"roadtype": clean.grid(roadTypeID=[1, 100])}, {"roadtype": clean.grid(roadTypeID=[1, 1])}
    return sound, sound | {table: bad}


MUTATED = [(id, fact) for fact in facts() if fact.rule not in ("unchecked", "name") for id in fact.checks.split()]
MUTATED = [(id, fact) for id, fact in MUTATED if id.removeprefix("county.") not in ELSEWHERE]


@cache
def prepare_sound_table(name):
    return dataset({name: SOUND[name]})


def make_dataset(tables, version):
    """As `dataset` does, but each sound table is prepared only once."""
    sound = [prepare_sound_table(name) for name, rows in tables.items() if rows is SOUND.get(name)]
    others = dataset({name: rows for name, rows in tables.items() if rows is not SOUND.get(name)}, version=version)
    frames = {name: rows for part in (*sound, others) for name, rows in part.tables.items()}
    return others.replace(**frames | {"layout": pl.concat(part["layout"] for part in (*sound, others))})


@pytest.mark.parametrize(("id", "fact"), MUTATED, ids=[f"{id}-{fact.table}-{fact.rule}" for id, fact in MUTATED])
def test_each_fact_passes_sound_tables_and_finds_its_fault(id, fact):
    def find_messages(tables):
        start = f"{NAME}, {fact.table}:" if id == "county.unfilled" else NAME
        data = make_dataset(tables, max(fact.versions, default=5))
        return [message for message in messages(id, data) if message.startswith(start)]

    sound, faulty = make_sound_and_faulty(fact)
    assert not find_messages(sound)
    assert find_messages(faulty)


@pytest.mark.parametrize("id", ["nonroad.10201"])
def test_a_check_that_needs_the_default_database_says_so_only_if_its_table_has_rows(id):
    assert not messages(id, dataset(clean.nonroad()))
    with pytest.raises(NotChecked, match="default database"):
        messages(id, dataset(clean.optional_nonroad()))
