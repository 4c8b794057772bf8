"""The ways in which a source is damaged. Each gives the damaged files, and says if it left any evidence in them."""

from dataclasses import dataclass, replace

from tests import support
from tests.fleet import CODES, without


@dataclass(frozen=True)
class Files:
    """With no `record` and no `runspec`, a flag gives the `unit`."""

    emissions: list
    activity: list
    record: dict | None
    runspec: str | None
    unit: str
    has_evidence: bool = True


def _table(files, chance):
    return chance.choice(["emissions", "emissions", "activity"]) if files.activity else "emissions"


def rows_repeated(files, run, chance):
    rows = list(getattr(files, table := _table(files, chance)))
    for row in chance.sample(rows, chance.randint(1, 3)):
        rows.insert(chance.randrange(len(rows) + 1), row)
    return replace(files, **{table: rows})


def block_repeated(files, run, chance):
    rows = getattr(files, table := _table(files, chance))
    start, end = sorted(chance.sample(range(len(rows) + 1), 2)) if chance.random() < 0.7 else (0, len(rows))
    return replace(files, **{table: rows[:end] + rows[start:]})


def tail_cut(files, run, chance):
    rows = getattr(files, table := _table(files, chance))
    lost = chance.randint(1, len(rows) - 1 if chance.random() < 0.5 else 10)
    return _judged(replace(files, **{table: rows[:-lost]}), files)


def _removed(files, chance, columns):
    row = chance.choice(files.emissions)
    values = {name: row[name] for name in columns}
    activity = without(files.activity, **values) if chance.random() < 0.5 else files.activity
    return _judged(replace(files, emissions=without(files.emissions, **values), activity=activity), files)


def _varying(files):
    names = ("countyID", "monthID", "dayID", "roadTypeID", "pollutantID", "processID", "fuelTypeID", "sourceTypeID")
    return [name for name in names if len({row[name] for row in files.emissions}) > 1]


def value_removed(files, run, chance):
    return _removed(files, chance, [chance.choice(_varying(files))])


def combination_removed(files, run, chance):
    return _removed(files, chance, chance.sample(_varying(files), chance.randint(2, 4)))


def row_removed(files, run, chance):
    rows = list(getattr(files, table := _table(files, chance)))
    del rows[chance.randrange(len(rows))]
    return _judged(replace(files, **{table: rows}), files)


def amount_spoiled(files, run, chance):
    rows = list(files.emissions)
    at = chance.choice([at for at, row in enumerate(rows) if row["pollutantID"] in CODES and row["fuelTypeID"] != 9])
    rows[at] = rows[at] | {"emissionQuant": chance.choice([None, -rows[at]["emissionQuant"], 3.40282e38])}
    return replace(files, emissions=rows)


def files_joined(files, run, chance):
    other = chance.choice([run, run.but(seed=9), run.but(year=2030)])
    activity = files.activity and files.activity + other.activity()
    return replace(files, emissions=files.emissions + other.emissions(), activity=activity)


def units_swapped(files, run, chance):
    other = run.but(unit=chance.choice([unit for unit in support.GRAMS if unit != run.unit]))
    has_evidence = bool(files.activity or (files.record and files.runspec))
    if files.record and (not files.runspec or chance.random() < 0.5):
        return replace(files, record=other.record(), has_evidence=has_evidence)
    return replace(files, runspec=files.runspec and other.runspec(), unit=other.unit, has_evidence=has_evidence)


DAMAGES = (
    rows_repeated, block_repeated, tail_cut, value_removed, combination_removed, value_removed, combination_removed,
    row_removed, amount_spoiled, files_joined, units_swapped,
)  # fmt: skip


def _judged(damaged, whole):
    """Lost rows leave no evidence if what remains is just what MOVES gives for a smaller choice, or another fleet."""

    def kinds(*columns):
        return columns, {tuple(row[name] for name in columns) for row in damaged.emissions}

    # A county's own inputs decide whether a source type has a lesser fuel, and a RunSpec decides all else.
    choices = [kinds("countyID", "sourceTypeID", "fuelTypeID"), kinds("roadTypeID"), kinds("pollutantID", "processID")]

    def smaller(rows):
        return [
            row
            for row in rows
            if all(tuple(row[name] for name in names) in held for names, held in choices if names[0] in row)
        ]

    is_smaller_run = (smaller(whole.emissions), smaller(whole.activity)) == (damaged.emissions, damaged.activity)
    if not is_smaller_run:
        return damaged
    lost = [row for row in whole.emissions if not smaller([row])]
    of_lesser_fuels = all((row["fuelTypeID"], row["sourceTypeID"]) in ((9, 21), (2, 31)) for row in lost)
    return replace(damaged, has_evidence=bool(damaged.runspec) and not of_lesser_fuels)
