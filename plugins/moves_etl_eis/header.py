"""Settles the values that hold for a whole submission, from the options and from the sources' headers."""

from __future__ import annotations

from typing import Any

from moves_etl import Context, Dataset, InputError
from moves_etl.tables.batches import per_batch
from moves_etl.tables.submission.envelope import Header, refuse_incomplete_header
from moves_etl.tables.submission.options import SubmissionOptions
from moves_etl.tables.submission.production import list_qa_only_checks
from moves_etl_eis.components import TABLES, has_values

CATEGORIES = ("Nonpoint", "Onroad", "Nonroad")
SUBMISSION_TYPES = ("QA", "Production")
# How a user sets each field of the header that can be set.
_FLAGS = {
    "user_id": "--user-id",
    "program_system_code": "--program-system-code",
    "author": "--author",
    "organization": "--organization",
    "submission_type": "--submission-type",
    "category": "--category",
    "model_version": "--set eis.model_version=VALUE",
    "submittal_comment": "--set eis.comment=VALUE",
}


def stated_values(data: Dataset, field: str) -> list[Any]:
    """The different values that the sources' headers give a field, in order."""
    return data.table("header", field)[field].drop_nulls().unique().sort().to_list()


def first_stated_value(data: Dataset, field: str) -> Any:
    values = stated_values(data, field)
    return values[0] if values else None


def is_production(data: Dataset) -> bool:
    return any(value.casefold() == "production" for value in stated_values(data, "submission_type"))


def data_origin(data: Dataset) -> str:
    """What the inventory was read from: `moves`, a `submission` or a `table`.

    Where any of it is a submission, all of it is treated as one.
    """
    origins = stated_values(data, "origin")
    if "submission" in origins:
        return "submission"
    return "moves" if origins == ["moves"] else "table"


@per_batch
def row_years(data: Dataset) -> list[int]:
    years: set[int] = set()
    for table in TABLES:
        if table in data and has_values(data[table], "year"):
            years.update(data[table]["year"].drop_nulls().unique())
    return sorted(years)


def inventory_years(data: Dataset) -> list[int]:
    """The years of the rows and of the headers. A submission has exactly one."""
    return sorted({*row_years(data), *stated_values(data, "year")})


def settle_field(data: Dataset, field: str, option_value: Any = None) -> Any:
    """The option's value, else the one on which the sources agree, else None."""
    if option_value is not None:
        return option_value
    values = stated_values(data, field)
    if len(values) > 1:
        remedy = "Make them agree, or convert each by itself."
        if field in _FLAGS:
            remedy = f"Choose one with {_FLAGS[field]}."
        raise InputError(f"The sources differ in {field}: {' and '.join(map(repr, values))}. {remedy}")
    return values[0] if values else None


def settle_choice(data: Dataset, field: str, option_value: str | None, choices: tuple[str, ...]) -> str | None:
    """Like `settle_field`, for a field with few values, which a source may spell in any case."""
    value = settle_field(data, field, option_value)
    if value is None:
        return None
    for choice in choices:
        if choice.casefold() == value.casefold():
            return choice
    raise InputError(
        f"The source gives {field} as {value!r}. Use one of {', '.join(choices)}, or pass {_FLAGS[field]}."
    )


def settle_year(data: Dataset, asked_year: int | None) -> int | None:
    """The inventory year. An option fills in what the data does not say, and relabels nothing."""
    years = inventory_years(data)
    if not years:
        return asked_year
    if len(years) > 1:
        raise InputError(
            f"A submission holds one year, and the sources hold {' and '.join(map(str, years))}. "
            "Convert each year by itself; --year picks one."
        )
    if asked_year not in (None, years[0]):
        raise InputError(
            f"The year {asked_year} was asked for, but the source is of {years[0]}. Correct or leave out --year."
        )
    return years[0]


def settle_header(data: Dataset, options: SubmissionOptions, context: Context) -> Header:
    fields = {field: settle_field(data, field, value) for field, value in options.text_fields().items()}
    fields |= {field: settle_field(data, field) for field in ("category", "creation_date", "header_comment")}
    fields["year"] = settle_year(data, options.year)
    refuse_incomplete_header(fields)
    submission_type = settle_choice(data, "submission_type", options.submission_type, SUBMISSION_TYPES) or "QA"
    fields |= _settle_model(data, fields["category"], options.model_version, context)
    qa_only_checks = list_qa_only_checks(submission_type, context.report.checks)
    return Header(**fields, submission_type=submission_type, qa_only_checks=qa_only_checks)


def _settle_model(data: Dataset, category: str, asked_version: str | None, context: Context) -> dict[str, Any]:
    """The fields `model_name` and `model_version`, as far as the submission has them."""
    if category == "Nonpoint" and data_origin(data) != "submission":
        if asked_version:
            context.notice("The model version is left out of the Nonpoint file: it is for Onroad and Nonroad.")
        return {}
    model_name = settle_field(data, "model_name")
    if asked_version is None and mixes_moves_versions(data):
        context.notice(
            f"The runs are of {' and '.join(stated_values(data, 'model_version'))}, so the submission names no model "
            f"version. Name one with {_FLAGS['model_version']}."
        )
        return {"model_name": model_name}
    return {"model_name": model_name, "model_version": settle_field(data, "model_version", asked_version)}


def mixes_moves_versions(data: Dataset) -> bool:
    return data_origin(data) == "moves" and len(stated_values(data, "model_version")) > 1
