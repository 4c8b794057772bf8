"""The ways in which a source is damaged. Each gives the damaged files, and says if it left any evidence in them."""

from dataclasses import dataclass, replace
from operator import itemgetter

from tests import support
from tests.fleet import CODES, without

PARKED_EVAPORATION = {"processID": 12, "roadTypeID": 1}
_LESSER_FUELS = {(9, 21), (2, 31)}  # fuel and source type


@dataclass(frozen=True)
class Files:
    """With no `record` and no `runspec`, a flag gives the `unit`."""

    emissions: list
    activity: list
    record: dict | None
    runspec: str | None
    unit: str
    has_evidence: bool = True


def _choose_table(files, chance):
    return chance.choice(["emissions", "emissions", "activity"]) if files.activity else "emissions"


def repeat_rows(files, run, chance):
    table = _choose_table(files, chance)
    rows = list(getattr(files, table))
    for row in chance.sample(rows, chance.randint(1, 3)):
        rows.insert(chance.randrange(len(rows) + 1), row)
    return replace(files, **{table: rows})


def repeat_block(files, run, chance):
    table = _choose_table(files, chance)
    rows = getattr(files, table)
    start, end = sorted(chance.sample(range(len(rows) + 1), 2)) if chance.random() < 0.7 else (0, len(rows))
    return replace(files, **{table: rows[:end] + rows[start:]})


def cut_tail(files, run, chance):
    table = _choose_table(files, chance)
    rows = getattr(files, table)
    lost = chance.randint(1, len(rows) - 1 if chance.random() < 0.5 else 10)
    return judge_evidence(replace(files, **{table: rows[:-lost]}), files)


def _remove_rows(files, chance, columns):
    row = chance.choice(files.emissions)
    values = {name: row[name] for name in columns}
    activity = without(files.activity, **values) if chance.random() < 0.5 else files.activity
    return judge_evidence(replace(files, emissions=without(files.emissions, **values), activity=activity), files)


def _list_varying_columns(files):
    names = ("countyID", "monthID", "dayID", "roadTypeID", "pollutantID", "processID", "fuelTypeID", "sourceTypeID")
    return [name for name in names if len({row[name] for row in files.emissions}) > 1]


def remove_value(files, run, chance):
    return _remove_rows(files, chance, [chance.choice(_list_varying_columns(files))])


def remove_combination(files, run, chance):
    return _remove_rows(files, chance, chance.sample(_list_varying_columns(files), chance.randint(2, 4)))


def remove_row(files, run, chance):
    table = _choose_table(files, chance)
    rows = list(getattr(files, table))
    del rows[chance.randrange(len(rows))]
    return judge_evidence(replace(files, **{table: rows}), files)


def spoil_amount(files, run, chance):
    rows = list(files.emissions)
    at = chance.choice([at for at, row in enumerate(rows) if row["pollutantID"] in CODES and row["fuelTypeID"] != 9])
    rows[at] = rows[at] | {"emissionQuant": chance.choice([None, -rows[at]["emissionQuant"], 3.40282e38])}
    return replace(files, emissions=rows)


def join_files(files, run, chance):
    other = chance.choice([run, run.but(seed=9), run.but(year=2030)])
    activity = files.activity and files.activity + other.activity()
    return replace(files, emissions=files.emissions + other.emissions(), activity=activity)


def swap_units(files, run, chance):
    other = run.but(unit=chance.choice([unit for unit in support.GRAMS if unit != run.unit]))
    has_evidence = bool(files.activity or (files.record and files.runspec))
    if files.record and (not files.runspec or chance.random() < 0.5):
        return replace(files, record=other.record(), has_evidence=has_evidence)
    return replace(files, runspec=files.runspec and other.runspec(), unit=other.unit, has_evidence=has_evidence)


DAMAGES = (
    repeat_rows, repeat_block, cut_tail, remove_value, remove_combination, remove_value, remove_combination,
    remove_row, spoil_amount, join_files, swap_units,
)  # fmt: skip


def judge_evidence(damaged, whole):
    """Lost rows leave no evidence if what remains passes for the output of a smaller choice, or of another fleet."""
    emissions, activity = _narrow_run(whole, damaged.emissions)
    if (emissions, activity) != (damaged.emissions, damaged.activity):
        return damaged
    # A county's own inputs decide whether a source type has a lesser fuel, and a RunSpec decides all else.
    kept_rows = set(map(id, emissions))
    lost_vehicles = {(row["fuelTypeID"], row["sourceTypeID"]) for row in whole.emissions if id(row) not in kept_rows}
    return replace(damaged, has_evidence=bool(damaged.runspec) and not lost_vehicles <= _LESSER_FUELS)


def _narrow_run(whole, remaining):
    """The emissions and the activity of a run that chose only what the remaining emissions have."""
    emissions, activity = whole.emissions, whole.activity
    for columns in (("countyID", "sourceTypeID", "fuelTypeID"), ("roadTypeID",)):
        emissions, activity = _keep_shared(emissions, remaining, columns), _keep_shared(activity, remaining, columns)
    emissions = _keep_shared(emissions, remaining, ("pollutantID", "processID"))
    # Only a RunSpec says that a run which has evaporation on the roads must have it off the network too.
    if without(remaining, **PARKED_EVAPORATION) == remaining:
        emissions = without(emissions, **PARKED_EVAPORATION)
    return emissions, activity


def _keep_shared(rows, others, columns):
    key_of = itemgetter(*columns)
    keys = set(map(key_of, others))
    return [row for row in rows if key_of(row) in keys]
