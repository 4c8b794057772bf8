"""The options that the writers of EIS submissions share."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import attrs

from moves_etl.domain.options import Options, option


@attrs.frozen(kw_only=True)
class SubmissionOptions(Options):
    """The options of the header. By its name, `--user-id` and the like reach every writer that extends it."""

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

    def text_fields(self) -> dict[str, str | None]:
        """The options that go into the header as the user typed them, by the names of its fields."""
        return {
            "user_id": self.user_id,
            "program_system_code": self.program_system_code,
            "author": self.author,
            "organization": self.organization,
            "submittal_comment": self.comment,
        }

    def checked_fields(self) -> dict[str, str]:
        """The fields of the header that the user gave and that the checks must see."""
        fields = {"program_system_code": self.program_system_code, "submission_type": self.submission_type}
        return {field: value for field, value in fields.items() if value}


@attrs.frozen(kw_only=True)
class SchemaOptions(Options):
    """The option behind `--xsd`. The reader of submissions extends it, and the writers ask for it."""

    name = "cers"

    xsd: Path | None = option(None, "Your copy of EPA's schema, for XML that is read or written: a file or a folder.")
