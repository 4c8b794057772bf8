"""The rule behind the checks eis.agency and eis.package-agency: EIS knows the sender's program system code."""

import difflib

import polars as pl

from moves_etl.domain.codes.lists import References, code_list
from moves_etl.tables.submission.production import level_of_unconfirmed

NAME = "The agency's code is known"
FIELD = "program_system_code"
MESSAGE = "The program system code {value} is not in the list of agencies.{hint}"
REMEDY = (
    "Check it with `moves-etl codes search NAME`. If it is right, a Production file needs it confirmed: "
    "load EIS's current list with `moves-etl codes import FILE`, or waive this check."
)


def find_unknown_agencies(header: pl.DataFrame, is_production: bool, context: References) -> pl.DataFrame:
    """A row of the header for each code that the list lacks, with its `level` and a `hint` at the nearest code."""
    known_codes = code_list(context, "program_system")["code"].to_list()
    rows = header.filter(~pl.col(FIELD).is_in(known_codes)).unique(FIELD)
    hints = [_suggest_code(code, known_codes) for code in rows[FIELD]]
    is_list_partial = code_list(context, "index").filter(list="program_system")["partial"].item()
    level = level_of_unconfirmed(is_production) if is_list_partial else "critical"
    return rows.with_columns(hint=pl.Series(hints, dtype=pl.String), level=pl.lit(level))


def _suggest_code(code: str, known_codes: list[str]) -> str:
    nearest = difflib.get_close_matches(code.upper(), known_codes, n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""
