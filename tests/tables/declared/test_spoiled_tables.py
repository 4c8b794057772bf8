"""Each declared table, spoiled as people spoil tables, gives the clean result or a stop that names the place."""

import random
import re

import pytest
from pytest import approx

from tests.tables.declared.jobs import FILES, JOBS, prepare, save

pytestmark = pytest.mark.slow
SEEDS = range(3)


def is_amount(rows, position):
    is_id = re.search("ID|year|month", rows[0][position])
    return not is_id and any(isinstance(row[position], int | float) for row in rows[1:])


def list_keys(rows):
    return [position for position in range(len(rows[0])) if not is_amount(rows, position)]


def misspell_a_column(rows, chance):
    position = chance.randrange(len(rows[0]))
    heading = rows[0][position]
    place = chance.randrange(len(re.match(r"\w+", heading)[0]) - 1)
    dropped_letter = heading[:place] + heading[place + 1 :]
    swapped_letters = heading[:place] + heading[place + 1] + heading[place] + heading[place + 2 :]
    added_digit = heading[: place + 1] + "0" + heading[place + 1 :]
    rows[0][position] = chance.choice([dropped_letter, swapped_letters, added_digit])


def add_a_narrowing_column(rows, chance):
    """It holds for one row, so that it cannot be a label of the others."""
    header, first_row, *other_rows = rows
    choices = [("Road class", 5), ("Share of it", 0.5), ("Built after", 2010)]
    if "month" not in header:
        choices.insert(0, ("Tons in summer", 7) if "period" in header else ("Season", "summer"))
    if "scc" in header and "county" not in header and "state" not in header:
        choices += [("County Name", "Sussex"), ("Applies to", "Sussex")]
    heading, value = chance.choice(choices)
    header.append(heading)
    first_row.append(value)
    for row in other_rows:
        row.append("")


def repeat_a_row(rows, chance):
    rows.insert(chance.randint(1, len(rows)), list(chance.choice(rows[1:])))


def append_a_total(rows, chance):
    keys = list_keys(rows)
    total = list(rows[-1]) if chance.random() < 0.5 else [""] * len(rows[0])
    for position in range(len(total)):
        if position not in keys:
            total[position] = sum(row[position] or 0 for row in rows[1:])
    total[chance.choice(keys[:2])] = chance.choice(["Total", "State total", "ALL", "Sum of above", "99999", ""])
    rows.append(total)


def mistype_a_code(rows, chance):
    """Into a code that does not exist, or that matches nothing."""
    row = chance.choice(rows[1:])
    position = chance.choice(list_keys(rows))
    code = str(row[position])
    if code.isdecimal():
        row[position] = chance.choice([code + "0", code + "l", code[:-1] + "O"])
    else:
        row[position] = chance.choice([code + "x", code.replace("O", "0") + "_"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    prepare(folder)
    return folder


@pytest.fixture(scope="module")
def outcomes():
    """By command and by every file's content, so that no job is run twice."""
    return {}


@pytest.fixture
def run(cli, folder, outcomes, monkeypatch):
    monkeypatch.chdir(folder)

    def run_with(name, rows):
        job = JOBS[name]
        table = folder / job.file
        output = folder / ("out.xlsx" if name == "county inputs" else "out.parquet")
        clean_content = table.read_bytes()
        save(table, rows)
        key = job.words, tuple(path.read_bytes() for path in sorted(folder.rglob("*.csv")))
        try:
            if key not in outcomes:
                output.unlink(missing_ok=True)
                result = cli(*job.words.split(), "-o", output)
                outcomes[key] = result, None if result.exit_code else output.read_bytes()
        finally:
            table.write_bytes(clean_content)
        result, written = outcomes[key]
        return result, written and job.read_answer(written)

    return run_with


@pytest.mark.parametrize("name", JOBS)
def test_a_clean_table_gives_its_answer_with_remarks_beside_it(run, name):
    header, *rows = FILES[name]
    with_remarks = [[*header, "Notes", "Checked by"]]
    with_remarks += [[*row, f"Entered on day {day}", "AP-42"] for day, row in enumerate(rows, 1)]
    for table in (FILES[name], with_remarks):
        result, answer = run(name, table)
        assert answer == approx(JOBS[name].answer), result.output


@pytest.mark.parametrize(
    "spoil", [misspell_a_column, add_a_narrowing_column, repeat_a_row, append_a_total, mistype_a_code]
)
@pytest.mark.parametrize("name", JOBS)
def test_a_spoiled_table_gives_the_clean_result_or_names_its_place(run, name, spoil):
    for seed in SEEDS:
        rows = [list(row) for row in FILES[name]]
        spoil(rows, random.Random(f"{name}{seed}"))
        result, answer = run(name, rows)
        if result.exit_code:
            assert result.exit_code in (1, 2) and "--debug" not in result.stderr, (rows, result.output)
            assert re.search(r"\w\.csv", result.stderr), (rows, result.output)
        else:
            assert spoil is not add_a_narrowing_column, (rows, result.output)
            assert answer == approx(JOBS[name].answer), (rows, result.output)
