"""Whole synthetic sources, damaged at random, give the right totals or a non-zero exit, and never just a warning.

DAMAGE_CASES=2000 pytest tests/damage -s -n 0 runs more cases, and counts how they end.
"""

import os
import random
import shutil
from collections import Counter, defaultdict
from functools import cache

import openpyxl
import polars as pl
import pytest
from pytest import approx

from tests import support
from tests.damage.damages import DAMAGES, Files
from tests.fleet import Fleet
from tests.tables.databases.test_dumps import dumped, saved

CASES, SHARES = int(os.environ.get("DAMAGE_CASES", 88)), 2
FORMS = ("csv", "parquet", "excel", "sqlite", "server", "folder", "zip", "dump")
JOBS = ("submission", "table", "summary", "budget")


def stored(files, step, form, folder, server):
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
        book.save(source := folder / "out.xlsx")
    else:
        name = support.server_database(server, *tables)
        server.sql(name, f"FLUSH TABLES {', '.join(support.tables(*tables))}")
        source = server.url(name) if form == "server" else server.data / name
        if form == "zip":
            source = shutil.make_archive(str(folder / "out"), "zip", server.data, name)
        if form == "dump":
            source = saved(folder / "out.sql", dumped(server, name))
    if files.runspec:
        (folder / "run.mrs").write_text(files.runspec)
        return source, "--runspec", folder / "run.mrs"
    return (
        (source,)
        if files.record
        else (source, "--mass-unit", files.unit, "--distance-unit", "mi", "--time-period", step)
    )


def outcome(cli, job, source, folder):
    """The tons by county and pollutant, the VMT if it is shown, and the labels. None if the exit code is not 0."""
    out = folder / ("result.zip" if job == "submission" else "result.parquet")
    words = {"submission": ("convert", *support.IDENTITY), "table": ("convert",)}.get(
        job, ("summary", "--by", "county")
    )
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


def expected(run, job, has_activity):
    shown = {"summary": {"CO", "NOX", "VOC", "PM25-PRI"}, "budget": {"NOX", "VOC", "PM25-PRI"}}
    tons = {key: amount for key, amount in run.tons().items() if key[1] in shown.get(job, key)}
    if job == "summary" and has_activity:
        tons |= {(str(county), "vmt"): run.but(counties=(county,)).miles() for county in run.counties}
    return tons


def shows_fewer(found, right):
    """Whether it lacks whole columns, and has every number of the others."""
    shown = {pollutant for _, pollutant in found}
    return bool(found) and found == approx({key: right[key] for key in right if key[1] in shown}, rel=1e-5)


@pytest.mark.parametrize("share", range(SHARES))
def test_no_damage_is_silent(cli, mariadb, tmp_path, share):
    tables = cache(lambda run: (run.emissions(), run.activity()))
    right = cache(expected)

    def whole(run, has_activity, has_record, has_runspec):
        emissions, activity = tables(run)
        record, runspec = run.record() if has_record else None, run.runspec() if has_runspec else None
        return Files(emissions, activity if has_activity else [], record, runspec, run.unit)

    @cache
    def usual_labels(run, job, *witnesses):
        """The undamaged source gives the right totals, so that a block is never a false one."""
        folder = tmp_path / f"whole{usual_labels.cache_info().misses}"
        tons, labels = outcome(cli, job, stored(whole(run, *witnesses), run.step, "csv", folder, mariadb), folder)
        assert tons == approx(right(run, job, witnesses[0]), rel=1e-5)
        return labels

    ends, silent = Counter(), []
    for seed in range(share, CASES, SHARES):
        chance = random.Random(seed)
        run = Fleet(
            step=chance.choice(["Year"] * 6 + ["Month", "Day"]),
            unit=chance.choice(list(support.GRAMS)),
            counties=chance.choice([(36109,), (36109, 36023)]),
            by_process=chance.random() < 0.7,
        )
        job, witnesses = chance.choice(JOBS), [chance.random() < 0.55 for _ in range(3)]
        damage, form = DAMAGES[seed // len(FORMS) % len(DAMAGES)], FORMS[seed % len(FORMS)]
        files, folder = damage(whole(run, *witnesses), run, chance), tmp_path / str(seed)
        if (result := outcome(cli, job, stored(files, run.step, form, folder, mariadb), folder)) is None:
            end = "stopped"
        elif result[0] == approx(right(run, job, witnesses[0]), rel=1e-5):
            end = "right"
        elif job in ("table", "summary") and result[1] - usual_labels(run, job, *witnesses):
            end = "labeled"
        elif job == "summary" and not files.runspec and shows_fewer(result[0], right(run, job, witnesses[0])):
            end = "right, of fewer pollutants"
        else:
            end = "silent" if files.has_evidence else "silent, with no evidence"
        if seed % 11 == 0:
            usual_labels(run, job, *witnesses)
        ends[end, damage.__name__] += 1
        silent += [(seed, damage.__name__, job, form, witnesses, run)] if end == "silent" else []
        shutil.rmtree(folder)
    print(*sorted(ends.items()), sep="\n")
    assert not silent, silent
