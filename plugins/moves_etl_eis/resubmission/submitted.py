"""Reads the files that were last sent to EIS, as the records that EIS holds."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from moves_etl import Context, Dataset, InputError, tons_per
from moves_etl_eis.categories import scc_category
from moves_etl_eis.header import CATEGORIES, inventory_years, stated_values

LOCATION_KEY = ["county", "tribe", "country", "tract", "block", "shape"]
PROCESS_KEY = [*LOCATION_KEY, "scc", "emissions_type"]
PERIOD_KEY = [*PROCESS_KEY, "period", "operating_type"]


class _UnrelatedError(InputError):
    """A file is no submission, or one that EIS keeps apart from this one."""


def read_submitted(paths: Iterable[Path], year: int | None, agency: str | None, context: Context) -> pl.DataFrame:
    """Each record's keys, `category`, `file` and `tons`, which is null for what is not a mass."""
    records = pl.concat(_read_records(file, year, agency, context) for path in paths for file in _list_files(path))
    columns = ["category", *PROCESS_KEY, "file"]
    processes = records.select(columns).unique().sort(columns)
    in_several_files = processes.filter(pl.len().over("category", *PROCESS_KEY) > 1)
    if in_several_files.height:
        first, second = in_several_files.head(2).rows(named=True)
        raise InputError(
            f"eis.submitted: {first['file']} and {second['file']} both hold SCC {first['scc']} of "
            f"{first['county'] or first['tribe']}, so what EIS has is in doubt. "
            "Name only the files of the last submission."
        )
    return records


def read_promoted(year: int | None, agency: str | None, context: Context) -> pl.DataFrame | None:
    """The same, of a promoted export. A pipeline may write one submission twice, and move on to another year."""
    records_by_file = []
    for path in context.promoted:
        try:
            records_by_file.append(_read_records(path, year, agency, context))
        except _UnrelatedError as error:
            context.notice(f"This submission replaces nothing of a promoted file: {_extract_reason(error)}.")
        except InputError as error:
            raise InputError(
                f"What this submission would erase from EIS cannot be told: {_extract_reason(error)}. "
                "Restore the promoted file, or name the files last sent with eis.submitted."
            ) from error
    if not records_by_file:
        return None
    records = pl.concat(records_by_file)
    context.notice(f"Compared with the promoted {' and '.join(records['file'].unique(maintain_order=True))}.")
    return records.filter(pl.col("file") == pl.first("file").over("category", *PROCESS_KEY))


def _extract_reason(error: InputError) -> str:
    """The error's first sentence, without the option, which the user did not set."""
    first_sentence, _, _ = str(error).removeprefix("eis.submitted: ").partition(". ")
    return first_sentence.rstrip(".")


def _list_files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    problem = "is not a file or folder"
    if path.is_dir():
        if files := [file for file in sorted(path.iterdir()) if file.suffix.lower() in (".zip", ".xml")]:
            return files
        problem = "holds no .zip or .xml file"
    raise InputError(f"eis.submitted: {path} {problem}. Name the files last sent to EIS, or their folder.")


def _read_records(path: Path, year: int | None, agency: str | None, context: Context) -> pl.DataFrame:
    data = context.open(path)
    _refuse_incomparable(data, path, year, agency)
    if stated_values(data, "submission_type") == ["QA"]:
        context.notice(f"{path.name} is marked QA, of which EIS stores nothing. It is taken as if it had been stored.")
    categories = [category for category in stated_values(data, "category") if category in CATEGORIES]
    records = data.table("emissions", *PERIOD_KEY, "pollutant", "emissions", "unit").with_columns(
        category=pl.lit(categories[0]) if categories else scc_category(data, context),
        file=pl.lit(str(path)),
        tons=pl.col("emissions") * tons_per(),
    )
    return records.select("category", *PERIOD_KEY, "pollutant", "file", "tons")


def _refuse_incomparable(data: Dataset, path: Path, year: int | None, agency: str | None) -> None:
    if data.shape != "inventory" or stated_values(data, "origin") != ["submission"]:
        raise _UnrelatedError(
            f"eis.submitted: {path} is not a submission. Name the zip or XML file that was sent to EIS."
        )
    if data.table("problems").height:
        raise InputError(
            f"eis.submitted: {path} is malformed, so what EIS took from it is in doubt: "
            f"{data['problems']['message'][0]} `moves-etl validate` lists all its faults."
        )
    if year is not None and inventory_years(data) != [year]:
        its_years = " and ".join(map(str, inventory_years(data))) or "no year"
        raise _UnrelatedError(
            f"eis.submitted: {path} is of {its_years}, and this submission is of {year}. EIS keeps each year apart. "
            f"Name the file last sent for {year}, or leave the option out."
        )
    other_agencies = [code for code in stated_values(data, "program_system_code") if code != agency]
    if agency and other_agencies:
        raise _UnrelatedError(
            f"eis.submitted: {path} was sent by {other_agencies[0]}, not {agency}. Name your agency's own file."
        )
