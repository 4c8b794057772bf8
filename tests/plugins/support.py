"""Small plugins, and sums of their results."""

import polars as pl

from moves_etl import Transform

CARS, TRUCKS = "2201210080", "2202620080"
NO_STARTS = {"moves.processes": "Synthetic"}  # the waiver that lets the fixture `moves` be submitted


def step(change, *needs, gathers=False):
    """A transform of a function of the data."""
    methods = {"apply": lambda _, data, context: change(data), "needs": lambda _: needs, "gathers": lambda _: gathers}
    return type("Step", (Transform,), {"name": "step", **methods})()


def sums(rows, column, *keys, **conditions):
    """By the keys, as plain Python adds them."""
    totals = {}
    for row in rows.iter_rows(named=True):
        if all(row[name] == value for name, value in conditions.items()):
            key = tuple(row[name] for name in keys) if len(keys) > 1 else row[keys[0]]
            totals[key] = round(totals.get(key, 0) + row[column], 9)
    return totals


def read_csv(path):
    return pl.read_csv(path, schema_overrides={"county": pl.String, "scc": pl.String})
