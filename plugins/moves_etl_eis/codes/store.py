"""The folder of imported lists. Each is a CSV file whose first line says, in JSON, what it holds."""

from __future__ import annotations

import datetime
import json
from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

from moves_etl import InputError
from moves_etl.domain.codes.lists import BOUNDS, FLAGS, parse_list
from moves_etl.tables.files.staging import staged_files
from moves_etl.tables.text import decode

FORMAT = 1
ENDING = ".codes.csv"  # so that an export named pollutant.csv in the same folder is neither read nor replaced
_LONGEST_LABEL = 100_000
_VALUE_COLUMNS = {"limits": BOUNDS, "pollutant_group": ("part_of",)}  # without which these lists say nothing


@attrs.frozen
class Label:
    """Which list a file holds, the name of the export that it came from, and that export's date."""

    list: str
    source: str
    date: str
    rows: int


def key_columns(name: str) -> list[str]:
    return ["scc", "pollutant"] if name == "limits" else ["code"]


def list_path(folder: Path, name: str) -> Path:
    return folder / f"{name}{ENDING}"


def read_label(path: Path) -> Label:
    with path.open("rb") as file:
        first_line = file.readline(_LONGEST_LABEL)
    try:
        fields = json.loads(decode(first_line, path).removeprefix("#"))
        is_newer = fields["format"] > FORMAT
    except (InputError, ValueError, KeyError, TypeError, RecursionError):
        raise _damage_error(path) from None
    if is_newer:
        raise InputError(
            f"{path}: the list has format {fields['format']}, and this release reads format {FORMAT}. "
            "Upgrade moves-etl, or delete the file and import the list again."
        )
    try:
        date = datetime.date.fromisoformat(fields["date"])
        label = Label(fields["list"], str(fields["source"]), str(date), fields["rows"])
    except (ValueError, KeyError, TypeError):
        raise _damage_error(path) from None
    if fields["format"] != FORMAT or path.name != f"{label.list}{ENDING}":
        raise _damage_error(path)
    return label


def read_rows(path: Path) -> pl.DataFrame:
    label = read_label(path)
    _, _, content = path.read_bytes().partition(b"\n")
    try:
        rows = parse_list(content)
    except pl.exceptions.PolarsError:
        raise _damage_error(path) from None
    key = key_columns(label.list)
    has_its_columns = {*key, *_VALUE_COLUMNS.get(label.list, ())} <= set(rows.columns)
    is_whole = content.endswith(b"\n") and rows.height == label.rows
    if not has_its_columns or not is_whole or rows.select(key).drop_nulls().n_unique() != rows.height:
        raise _damage_error(path)
    return rows


def _damage_error(path: Path) -> InputError:
    return InputError(f"{path}: the imported list is damaged. Delete the file, and run `moves-etl codes import` again.")


def write_lists(folder: Path, lists: Sequence[tuple[Label, pl.DataFrame]]) -> None:
    """Put all the lists in place, or none."""
    folder.mkdir(parents=True, exist_ok=True)
    with staged_files() as stage:
        for label, rows in lists:
            first_line = json.dumps({"format": FORMAT} | attrs.asdict(label))
            flags = [pl.when(pl.col(flag)).then(pl.lit("y")).alias(flag) for flag in FLAGS if flag in rows.columns]
            text = f"# {first_line}\n{rows.with_columns(flags).write_csv()}"
            stage(list_path(folder, label.list)).write_bytes(text.encode())
