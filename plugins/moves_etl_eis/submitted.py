"""Reads the files that were last sent to EIS, as the records that EIS holds."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from moves_etl import Context, InputError, tons_per
from moves_etl_eis.categories import category_of
from moves_etl_eis.header import CATEGORIES, stated, years

LOCATION = ["county", "tribe", "country", "tract", "block", "shape"]
PROCESS = [*LOCATION, "scc", "emissions_type"]
PERIOD = [*PROCESS, "period", "operating_type"]


class _UnrelatedError(InputError):
    """A file is no submission, or one that EIS keeps apart from this one."""


def held(paths: Iterable[Path], year: int | None, agency: str | None, context: Context) -> pl.DataFrame:
    """Each record's keys, `category`, `file` and `tons`, which is null for what is not a mass."""
    rows = pl.concat(_records(file, year, agency, context) for path in paths for file in _files(path))
    processes = rows.select("category", *PROCESS, "file").unique().sort("category", *PROCESS, "file")
    twice = processes.filter(pl.len().over("category", *PROCESS) > 1)
    if twice.height:
        row = twice.row(0, named=True)
        raise InputError(
            f"eis.submitted: {row['file']} and {twice['file'][1]} both hold SCC {row['scc']} of "
            f"{row['county'] or row['tribe']}, so what EIS has is in doubt. Name only the files of the last submission."
        )
    return rows


def promoted(year: int | None, agency: str | None, context: Context) -> pl.DataFrame | None:
    """The same, of a promoted export. A pipeline may write one submission twice, and move on to another year."""
    found = []
    for path in context.promoted:
        try:
            found.append(_records(path, year, agency, context))
        except _UnrelatedError as error:
            context.notice(f"This submission replaces nothing of a promoted file: {_reason(error)}.")
        except InputError as error:
            raise InputError(
                f"What this submission would erase from EIS cannot be told: {_reason(error)}. "
                "Restore the promoted file, or name the files last sent with eis.submitted."
            ) from error
    if not found:
        return None
    context.notice(
        f"Compared with the promoted {' and '.join(dict.fromkeys(rows['file'][0] for rows in found if rows.height))}."
    )
    return pl.concat(found).filter(pl.col("file") == pl.first("file").over("category", *PROCESS))


def _reason(error: InputError) -> str:
    return str(error).removeprefix("eis.submitted: ").partition(". ")[0].rstrip(".")


def _files(path: Path) -> list[Path]:
    inside = sorted(path.iterdir()) if path.is_dir() else []
    files = [path] if path.is_file() else [file for file in inside if file.suffix.lower() in (".zip", ".xml")]
    if not files:
        problem = "holds no .zip or .xml file" if path.is_dir() else "is not a file or folder"
        raise InputError(f"eis.submitted: {path} {problem}. Name the files last sent to EIS, or their folder.")
    return files


def _records(path: Path, year: int | None, agency: str | None, context: Context) -> pl.DataFrame:
    data = context.open(path)
    if data.shape != "inventory" or stated(data, "origin") != ["submission"]:
        raise _UnrelatedError(
            f"eis.submitted: {path} is not a submission. Name the zip or XML file that was sent to EIS."
        )
    if data.table("problems").height:
        raise InputError(
            f"eis.submitted: {path} is malformed, so what EIS took from it is in doubt: "
            f"{data['problems']['message'][0]} `moves-etl validate` lists all its faults."
        )
    if year is not None and years(data) != [year]:
        raise _UnrelatedError(
            f"eis.submitted: {path} is of {' and '.join(map(str, years(data))) or 'no year'}, and this submission is "
            f"of {year}. EIS keeps each year apart. Name the file last sent for {year}, or leave the option out."
        )
    if agency and (others := [code for code in stated(data, "program_system_code") if code != agency]):
        raise _UnrelatedError(
            f"eis.submitted: {path} was sent by {others[0]}, not {agency}. Name your agency's own file."
        )
    if stated(data, "submission_type") == ["QA"]:
        context.notice(f"{path.name} is marked QA, of which EIS stores nothing. It is taken as if it had been stored.")
    category = next((name for name in stated(data, "category") if name in CATEGORIES), None)
    rows = data.table("emissions", *PERIOD, "pollutant", "emissions", "unit")
    rows = rows.with_columns(
        category=pl.lit(category) if category else category_of(data, context),
        file=pl.lit(str(path)),
        tons=pl.col("emissions") * tons_per(),
    )
    return rows.select("category", *PERIOD, "pollutant", "file", "tons")
