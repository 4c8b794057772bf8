"""What the writers of EIS submissions share: the options of the header, and the test against a user's schema."""

from __future__ import annotations

from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import attrs

from moves_etl import Context, Dataset, InputError, Writer, option
from moves_etl_eis.cers.container import find_xml
from moves_etl_eis.cers.production import copy_as_production, doubts_in
from moves_etl_eis.header import agreed, agreed_year, choose, flag, origin, stated

_MOST_BREACHES = 10


@attrs.frozen(kw_only=True)
class Submitter(Writer):
    """Its name lets `--user-id` and the other flags of a submission reach every writer that extends it."""

    name = "eis"

    user_id: str | None = option(None, "Your EIS user ID.")
    program_system_code: str | None = option(None, "Your agency's code in EIS, such as NYDEC.")
    author: str | None = option(None, "The author in the exchange header. By default the user ID.")
    organization: str | None = option(None, "The author's organization. By default the program system code.")
    submission_type: Literal["QA", "Production"] | None = option(
        None, "QA only tries the file; Production stores it. By default what the source says, else QA."
    )
    category: Literal["Nonpoint", "Onroad", "Nonroad"] | None = option(
        None, "The data category. By default what the source says, else that of each SCC."
    )
    cers_version: Literal["2.0", "1.2"] = option("2.0", "The version of EPA's schema.")
    year: int | None = option(None, "The inventory year, where the rows have none.")
    model_version: str | None = option(None, "The model's version, for Onroad and Nonroad.")
    comment: str | None = option(None, "A comment on the whole submission.")

    def describe_submission(self, data: Dataset | None) -> tuple[str | None, str | None]:
        def sole(field: str) -> Any:
            return next(iter(stated(data, field)), None) if data else None

        kind = self.submission_type or sole("submission_type") or "QA"
        return "QA" if kind.upper() == "QA" else kind.capitalize(), self.program_system_code or sole(
            "program_system_code"
        )

    @classmethod
    def promote_file(cls, source: Path, target: Path) -> None:
        copy_as_production(source, target)

    def _checked_options(self) -> dict[str, str]:
        """The header fields that the user gave, and that the checks must see."""
        given = {"program_system_code": self.program_system_code, "submission_type": self.submission_type}
        return {field: value for field, value in given.items() if value}

    def _header(self, data: Dataset, context: Context) -> dict[str, Any]:
        given = {
            "user_id": self.user_id,
            "program_system_code": self.program_system_code,
            "author": self.author,
            "organization": self.organization,
            "submittal_comment": self.comment,
        }
        fields = (*given, "category", "creation_date", "header_comment")
        header = {field: agreed(data, field, given.get(field)) for field in fields}
        header["year"] = agreed_year(data, self.year)
        needed = ("user_id", "program_system_code", "year")
        if absent := [field for field in needed if header[field] is None or not str(header[field]).strip()]:
            raise InputError(
                f"A submission needs its {' and '.join(field.replace('_', ' ') for field in absent)}. "
                f"Pass {' and '.join(flag(field) or '--year' for field in absent)}."
            )
        header["author"] = header["author"] or header["user_id"]
        header["organization"] = header["organization"] or header["program_system_code"]
        header["submission_type"] = choose(data, "submission_type", self.submission_type, ("QA", "Production")) or "QA"
        header["doubts"] = doubts_in(context.report) if header["submission_type"] == "QA" else []
        return header | self._model(data, header["category"], context)

    def _model(self, data: Dataset, category: str, context: Context) -> dict[str, Any]:
        if category == "Nonpoint" and origin(data) != "submission":
            if self.model_version:
                context.notice("The model version is left out of the Nonpoint file: it is for Onroad and Nonroad.")
            return {}
        model = {"model_name": agreed(data, "model_name")}
        versions = stated(data, "model_version")
        if origin(data) == "moves" and len(versions) > 1 and self.model_version is None:
            context.notice(
                f"The runs are of {' and '.join(versions)}, so the submission names no model version. "
                f"Name one with {flag('model_version')}."
            )
            return model
        return model | {"model_version": agreed(data, "model_version", self.model_version)}


def refuse_invalid(path: Path, xsd: Path, context: Context) -> None:
    from moves_etl_eis.cers.schema import breaches

    with closing(breaches(find_xml(path, path.name), xsd, context)) as found:
        listed = "".join(f"\n  line {line}: {message}" for message, line in islice(found, _MOST_BREACHES))
    if listed:
        raise InputError(
            f"{path.name} would not be valid against {xsd}, so it was not written. Correct the data, or convert "
            f"without --xsd to see the file. The first findings:{listed}"
        )
    context.notice(f"{path.name} is valid against {xsd}.")
