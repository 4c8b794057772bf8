"""Each declared table, spoiled as people spoil tables, gives the clean result or a stop that names the place."""

import random
import re

import pytest
from pytest import approx

from tests.tables.declared.jobs import FILES, JOBS, prepare, save

SEEDS = range(3)


def _is_amount(rows, at):
    is_id = re.search("ID|year|month", rows[0][at])
    return not is_id and any(isinstance(row[at], int | float) for row in rows[1:])


def misspelled_column(rows, chance):
    heading = rows[0][at := chance.randrange(len(rows[0]))]
    place = chance.randrange(len(re.match(r"\w+", heading)[0]) - 1)
    slips = [
        heading[:place] + heading[place + 1 :],
        heading[:place] + heading[place + 1] + heading[place] + heading[place + 2 :],
        heading[: place + 1] + "0" + heading[place + 1 :],
    ]
    rows[0][at] = chance.choice(slips)


def narrowing_column(rows, chance):
    """It holds for one row, so that it cannot be a label of the others."""
    choices = [("Season", "summer"), ("Road class", 5), ("Share of it", 0.5), ("Built after", 2010)]
    if "county" not in rows[0] and "scc" in rows[0]:
        choices += [("County Name", "Sussex"), ("Applies to", "Sussex")] * ("state" not in rows[0])
    heading, value = chance.choice(
        [choice for choice in choices if not {"month"} & set(rows[0]) or choice[0] != "Season"]
    )
    if "period" in rows[0] and heading == "Season":
        heading, value = "Tons in summer", 7
    for number, row in enumerate(rows):
        row.append(heading if number == 0 else value if number == 1 else "")
    return heading


def repeated_row(rows, chance):
    rows.insert(chance.randint(1, len(rows)), list(chance.choice(rows[1:])))


def appended_total(rows, chance):
    amounts = [at for at in range(len(rows[0])) if _is_amount(rows, at)]
    keys = [at for at in range(len(rows[0])) if at not in amounts]
    total = list(rows[-1]) if chance.random() < 0.5 else [""] * len(rows[0])
    for at in amounts:
        total[at] = sum(row[at] or 0 for row in rows[1:])
    total[chance.choice(keys[:2])] = chance.choice(["Total", "State total", "ALL", "Sum of above", "99999", ""])
    rows.append(total)


def mistyped_code(rows, chance):
    """Into a code that does not exist, or that matches nothing."""
    row, at = chance.choice(rows[1:]), chance.choice([at for at in range(len(rows[0])) if not _is_amount(rows, at)])
    text = str(row[at])
    slips = (
        [text + "0", text + "l", text[:-1] + "O"] if text.isdecimal() else [text + "x", text.replace("O", "0") + "_"]
    )
    row[at] = chance.choice(slips)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    prepare(tmp_path)
    monkeypatch.chdir(tmp_path)

    def outcome(name, rows):
        job, output = JOBS[name], tmp_path / ("out.xlsx" if name == "county inputs" else "out.parquet")
        save(tmp_path / job.file, rows)
        result = cli(*job.words.split(), "-o", output)
        return result, None if result.exit_code else job.result(output)

    return outcome


@pytest.mark.parametrize("name", JOBS)
def test_a_clean_table_gives_its_answer_with_remarks_beside_it(run, name):
    rows = [[*row, f"Entered on day {at}", "AP-42"] for at, row in enumerate(FILES[name])]
    rows[0][-2:] = "Notes", "Checked by"
    for table in (FILES[name], rows):
        result, answer = run(name, table)
        assert answer == approx(JOBS[name].answer), result.output


@pytest.mark.parametrize("slip", [misspelled_column, narrowing_column, repeated_row, appended_total, mistyped_code])
@pytest.mark.parametrize("name", JOBS)
def test_a_slip_gives_the_clean_result_or_names_its_place(run, name, slip):
    for seed in SEEDS:
        rows = [list(row) for row in FILES[name]]
        heading = slip(rows, random.Random(f"{name}{seed}"))
        result, answer = run(name, rows)
        if result.exit_code:
            assert result.exit_code in (1, 2) and "--debug" not in result.stderr, (rows, result.output)
            assert re.search(r"\w\.csv", result.stderr), (rows, result.output)
        else:
            assert (answer, heading) == (approx(JOBS[name].answer), None), (rows, result.output)
