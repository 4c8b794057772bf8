"""The folder of imported lists. Each is a CSV file whose first line says, in JSON, what it holds."""

from __future__ import annotations

import datetime
import json
from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.domain.codes.lists import BOUNDS, FLAGS, parse
from moves_etl.tables.files.staging import staged_files

FORMAT = 1
ENDING = ".codes.csv"  # so that an export named pollutant.csv in the same folder is neither read nor replaced


@attrs.frozen
class Label:
    """Which list a file holds, the name of the export that it came from, and that export's date."""

    list: str
    source: str
    date: str
    rows: int


def key_of(name: str) -> list[str]:
    return ["scc", "pollutant"] if name == "limits" else ["code"]


def path_of(folder: Path, name: str) -> Path:
    return folder / f"{name}{ENDING}"


def read_label(path: Path) -> Label:
    with path.open("rb") as file:
        first = file.readline(100_000)
    try:
        said = json.loads(first.decode("utf-8-sig").removeprefix("#"))
        if said["format"] > FORMAT:
            raise InputError(
                f"{path}: the list has format {said['format']}, and this release reads format {FORMAT}. "
                "Upgrade moves-etl, or delete the file and import the list again."
            )
        label = Label(said["list"], str(said["source"]), str(datetime.date.fromisoformat(said["date"])), said["rows"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(path) from None
    if said["format"] != FORMAT or path.name != f"{label.list}{ENDING}":
        raise _damaged(path)
    return label


def read_rows(path: Path) -> pl.DataFrame:
    label, content = read_label(path), path.read_bytes().partition(b"\n")[2]
    try:
        rows = parse(content)
        keys = rows.select(key_of(label.list))
        rows.select({"limits": BOUNDS, "pollutant_group": ("part_of",)}.get(label.list, ()))
    except pl.exceptions.PolarsError:
        raise _damaged(path) from None
    if not content.endswith(b"\n") or not label.rows == rows.height == keys.drop_nulls().n_unique():
        raise _damaged(path)
    return rows


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: the imported list is damaged. Delete the file, and run `moves-etl codes import` again.")


def write(folder: Path, lists: Sequence[tuple[Label, pl.DataFrame]]) -> None:
    """Put all the lists in place, or none."""
    folder.mkdir(parents=True, exist_ok=True)
    with staged_files() as staged:
        for label, rows in lists:
            flags = (pl.when(pl.col(flag)).then(pl.lit("y")).alias(flag) for flag in FLAGS if flag in rows.columns)
            first = json.dumps({"format": FORMAT} | attrs.asdict(label))
            staged(path_of(folder, label.list)).write_bytes(
                f"# {first}\n{rows.with_columns(flags).write_csv()}".encode()
            )
