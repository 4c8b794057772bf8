"""Whole synthetic sources, damaged at random, give the right totals or a non-zero exit, and never just a warning.

DAMAGE_CASES=2000 pytest tests/damage -s -n 0 runs more cases, and counts how they end.
"""

import os
import random
import shutil
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache

import openpyxl
import polars as pl
import pytest
from pytest import approx

from tests import support
from tests.damage.damages import DAMAGES, PARKED_EVAPORATION, Files, judge_evidence
from tests.fleet import Fleet, without
from tests.tables.databases.test_dumps import dumped, saved

PARKED_EVAPORATION_SEED = 126  # removes all of it from a source with no RunSpec
SEEDS = sorted({*range(int(os.environ.get("DAMAGE_CASES", 88))), PARKED_EVAPORATION_SEED})
FORMS = ("csv", "parquet", "excel", "sqlite", "server", "folder", "zip", "dump")
JOBS = {
    "submission": ("convert", *support.IDENTITY),
    "table": ("convert",),
    "summary": ("summary", "--by", "county"),
    "budget": ("summary", "--by", "county"),
}


def store(files, step, form, folder, server):
    """The source, and the flags that give its units."""
    folder.mkdir(parents=True)
    tables = files.emissions, files.activity, [files.record] if files.record else []
    if form in ("csv", "parquet"):
        source = {"csv": support.csv_folder, "parquet": support.parquet_folder}[form](folder, *tables)
    elif form == "sqlite":
        source = support.sqlite_file(folder / "out.sqlite", *tables)
    elif form == "excel":
        book = openpyxl.Workbook(write_only=True)
        for name, rows in support.tables(*tables).items():
            sheet = book.create_sheet(name)
            for line in [list(rows[0]), *(list(row.values()) for row in rows)]:
                sheet.append(line)
        source = folder / "out.xlsx"
        book.save(source)
    else:
        name = support.server_database(server, *tables)
        server.sql(name, f"FLUSH TABLES {', '.join(support.tables(*tables))}")
        source = server.reader_url(name) if form == "server" else server.data / name
        if form == "zip":
            source = shutil.make_archive(str(folder / "out"), "zip", server.data, name)
        if form == "dump":
            source = saved(folder / "out.sql", dumped(server, name))
    if files.runspec:
        (folder / "run.mrs").write_text(files.runspec)
        return source, "--runspec", folder / "run.mrs"
    if files.record:
        return (source,)
    return source, "--mass-unit", files.unit, "--distance-unit", "mi", "--time-period", step


def run_job(cli, job, source, folder):
    """The tons by county and pollutant, the VMT if it is shown, and the labels. None if the exit code is not 0."""
    out = folder / ("result.zip" if job == "submission" else "result.parquet")
    words = JOBS[job]
    if job == "budget":
        budgets = [{"year": 2022, "pollutant": code, "budget": 1e12, "unit": "tpy"} for code in ("NOX", "VOC", "PM2.5")]
        words += ("--budget", support.write_csv(folder / "b.csv", budgets), "--waive", "moves.source-types")
    result = cli(*words, *source, "-o", out)
    assert "Errored" not in result.output, result.output
    if result.exit_code:
        assert not out.exists()
        return None
    tons = defaultdict(float)
    if job == "submission":
        for (county, _, _, pollutant), amount in support.submitted(out).items():
            tons[county, pollutant] += amount
        return dict(tons), set()
    rows = pl.read_parquet(out).rename({"measure": "pollutant", "value": "emissions"}, strict=False).to_dicts()
    for row in (row for row in rows if row.get("year") != 2030):  # a joined file of that year has lines of its own
        tons[row["county"], row["pollutant"]] += row["emissions"] or float("nan")
    return dict(tons), {row.get("scope") for row in rows}


def compute_totals(run, job, has_activity):
    shown = {"summary": {"CO", "NOX", "VOC", "PM25-PRI"}, "budget": {"NOX", "VOC", "PM25-PRI"}}
    tons = {key: amount for key, amount in run.tons().items() if key[1] in shown.get(job, key)}
    if job == "summary" and has_activity:
        tons |= {(str(county), "vmt"): run.but(counties=(county,)).miles() for county in run.counties}
    return tons


def shows_fewer(tons, right):
    """Whether it lacks whole columns, and has every number of the others."""
    shown = {pollutant for _, pollutant in tons}
    return bool(tons) and tons == approx({key: right[key] for key in right if key[1] in shown}, rel=1e-5)


def make_files(run, has_activity, has_record, has_runspec):
    emissions, activity = _make_rows(run)
    record, runspec = run.record() if has_record else None, run.runspec() if has_runspec else None
    return Files(emissions, activity if has_activity else [], record, runspec, run.unit)


@cache
def _make_rows(run):
    return run.emissions(), run.activity()


@pytest.fixture(scope="module")
def ends():
    """Counts how the cases end, by their kind of damage."""
    counts = Counter()
    yield counts
    print(*sorted(counts.items()), sep="\n")


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_damage_is_silent(cli, mariadb, tmp_path, ends, seed):
    chance = random.Random(seed)
    run = Fleet(
        step=chance.choice(["Year"] * 6 + ["Month", "Day"]),
        unit=chance.choice(list(support.GRAMS)),
        counties=chance.choice([(36109,), (36109, 36023)]),
        by_process=chance.random() < 0.7,
    )
    job = chance.choice(list(JOBS))
    has_activity, has_record, has_runspec = (chance.random() < 0.55 for _ in range(3))
    damage, form = DAMAGES[seed // len(FORMS) % len(DAMAGES)], FORMS[seed % len(FORMS)]
    whole = make_files(run, has_activity, has_record, has_runspec)
    damaged = damage(whole, run, chance)

    def run_on(files, form, name):
        folder = tmp_path / name
        result = run_job(cli, job, store(files, run.step, form, folder, mariadb), folder)
        shutil.rmtree(folder)
        return result

    @cache
    def list_usual_labels():
        """The undamaged source gives the right totals, so that a block is never a false one."""
        tons, labels = run_on(whole, "csv", "whole")
        assert tons == approx(compute_totals(run, job, has_activity), rel=1e-5)
        return labels

    def judge(tons, labels):
        right_tons = compute_totals(run, job, has_activity)
        if tons == approx(right_tons, rel=1e-5):
            return "right"
        if job in ("table", "summary") and labels - list_usual_labels():
            return "labeled"
        if job == "summary" and not damaged.runspec and shows_fewer(tons, right_tons):
            return "right, of fewer pollutants"
        return "silent" if damaged.has_evidence else "silent, with no evidence"

    result = run_on(damaged, form, "damaged")
    end = "stopped" if result is None else judge(*result)
    ends[end, damage.__name__] += 1
    assert end != "silent", (damage.__name__, job, form, has_activity, has_record, has_runspec, run)
    if seed % 11 == 0:
        list_usual_labels()


@pytest.mark.parametrize(
    ("of_only", "has_runspec", "has_evidence"),
    [({}, False, False), ({}, True, True), ({"sourceTypeID": 21}, False, True), ({"countyID": 36023}, False, True)],
)
def test_lost_parked_evaporation_shows_only_in_a_runspec_or_in_what_is_left_of_it(of_only, has_runspec, has_evidence):
    whole = make_files(Fleet(counties=(36109, 36023)), True, True, has_runspec)
    damaged = replace(whole, emissions=without(whole.emissions, **PARKED_EVAPORATION, **of_only))
    assert judge_evidence(damaged, whole).has_evidence == has_evidence
