"""Whole synthetic sources, damaged at random in every form, give the right totals or a finding that says otherwise.

DAMAGE_CASES=2000 pytest tests/test_damage.py -s -n 0 runs more cases, and counts how they end.
"""

import os
import random
import shutil
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import openpyxl
import pytest
from pytest import approx

import moves_etl
from tests import support
from tests.movesdb.test_dumps import dumped, saved
from tests.synthetic import Run

CASES, SHARES = int(os.environ.get("DAMAGE_CASES", 48)), 2
FORMS = ("csv", "parquet", "excel", "sqlite", "server", "folder", "zip", "dump")


@dataclass(frozen=True)
class Files:
    emissions: list
    activity: list
    record: dict | None
    runspec: str


def rows_repeated(files, run, chance):
    table = chance.choice(["emissions", "activity"])
    rows = list(getattr(files, table))
    for row in chance.sample(rows, chance.randint(1, 3)):
        rows.insert(chance.randrange(len(rows) + 1), row)
    return replace(files, **{table: rows})


def block_repeated(files, run, chance):
    table = chance.choice(["emissions", "activity"])
    rows = getattr(files, table)
    start, end = sorted(chance.sample(range(len(rows) + 1), 2)) if chance.random() < 0.7 else (0, len(rows))
    return replace(files, **{table: rows[:end] + rows[start:]})


def tail_cut(files, run, chance):
    table = chance.choice(["emissions", "emissions", "activity"])
    rows = getattr(files, table)
    lost = chance.randint(1, len(rows) - 1 if chance.random() < 0.5 else min(10, len(rows) - 1))
    return replace(files, **{table: rows[:-lost]})


def value_removed(files, run, chance):
    columns = ["countyID", "monthID", "roadTypeID", "pollutantID"]
    column = chance.choice([name for name in columns if len({row[name] for row in files.emissions}) > 1])
    value = chance.choice(files.emissions)[column]
    tables = ("emissions", "activity") if chance.random() < 0.5 else ("emissions",)
    return replace(
        files, **{name: [row for row in getattr(files, name) if row.get(column) != value] for name in tables}
    )


def files_joined(files, run, chance):
    other = chance.choice([run, run.but(seed=9), run.but(year=2030), run.but(counties=(36001,))])
    return replace(files, emissions=files.emissions + other.emissions(), activity=files.activity + other.activity())


def units_swapped(files, run, chance):
    other = run.but(unit=chance.choice([unit for unit in support.GRAMS if unit != run.unit]))
    if files.record and chance.random() < 0.5:
        return replace(files, record=other.record())
    return replace(files, runspec=other.runspec())


DAMAGES = (rows_repeated, block_repeated, tail_cut, value_removed, files_joined, units_swapped)


def stored(files, form, folder, server):
    """The source, and the options that name its RunSpec."""
    folder.mkdir(parents=True)
    (folder / "run.mrs").write_text(files.runspec)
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
    return source, {"moves.runspec": folder / "run.mrs"}


def outcome(source, options):
    """The inventory, if there is one, and the findings by check."""
    try:
        data = moves_etl.read(source, options=options)
    except moves_etl.BlockedError as error:
        data, report = None, error.report
    except moves_etl.InputError as error:
        return None, {"error": str(error)}
    else:
        report = data.meta["report"]
    assert [check.note for check in report.checks if check.status == "errored"] == []
    return data, {check.id: check.count for check in report.checks if check.status == "failed"}


def is_right(data, run):
    miles = support.totals(data, "measure", table="activity", value="quantity").get("miles")
    return support.totals(data, "county", "pollutant") == approx(run.tons(), rel=1e-5) and miles == approx(run.miles())


def cannot_be_seen(damage, whole, files, run):
    """The damage that the manual lists as such: a wrong unit between kilograms and pounds, with nothing to differ."""
    return (
        damage is units_swapped
        and not whole.record
        and any(
            files.runspec == run.but(unit=unit).runspec() for unit in {"kg": ["lb"], "lb": ["kg"]}.get(run.unit, ())
        )
    )


@pytest.mark.parametrize("share", range(SHARES))
def test_no_damage_is_silent(mariadb, tmp_path, share):
    @cache
    def undamaged(run, has_record):
        files = Files(run.emissions(), run.activity(), run.record() if has_record else None, run.runspec())
        data, findings = outcome(*stored(files, "csv", tmp_path / f"whole{undamaged.cache_info().misses}", mariadb))
        assert is_right(data, run)
        return files, findings

    ends, silent = Counter(), []
    for seed in range(share, CASES, SHARES):
        chance = random.Random(seed)
        run = Run(
            step=chance.choice(["Year", "Year", "Month", "Day"]),
            unit=chance.choice(list(support.GRAMS)),
            counties=chance.choice([(36109,), (36109, 36023)]),
            by_process=chance.random() < 0.7,
        )
        whole, usual = undamaged(run, chance.random() < 0.6)
        damage, form = DAMAGES[seed // len(FORMS) % len(DAMAGES)], FORMS[seed % len(FORMS)]
        files = damage(whole, run, chance)
        data, findings = outcome(*stored(files, form, tmp_path / str(seed), mariadb))
        end = "stopped" if data is None else "warned" if findings.items() - usual.items() else "silent"
        end = "right" if end == "silent" and is_right(data, run) else end
        ends[damage.__name__, end] += 1
        if end == "silent" and not cannot_be_seen(damage, whole, files, run):
            silent.append((seed, damage.__name__, form, run, len(whole.emissions) - len(files.emissions)))
    print(*sorted(ends.items()), sep="\n")
    assert not silent, silent
