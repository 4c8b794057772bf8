"""What the user asks of the gate: a profile, waivers, levels and strictness."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from moves_etl.domain.options import Options, option
from moves_etl.errors import InputError, suggest
from moves_etl.model.check import Setting
from moves_etl.model.report import Waiver

NO_REASON = "no reason given"


@attrs.frozen(kw_only=True)
class GateOptions(Options):
    """How checks are enforced."""

    name = "check"
    profile: str | None = option(
        None, "A profile to enforce. One that is or extends one of EIS's takes the place of the writer's."
    )
    waive: Any = option((), "Checks to waive: ID, ID=REASON, or ID@COUNTY,SCC=REASON for some rows only.")
    levels: Mapping[str, Setting] = option({}, "Checks whose level to change, or to turn on or off.")
    strict: bool = option(False, "Warnings, and checks that could not be made, block too.")
    max_findings: int = option(100, "How many findings to list for each check; 0 lists all. Counts are always exact.")

    def waivers(self) -> list[Waiver]:
        waivers: list[Waiver] = []
        for entry in self.waive if isinstance(self.waive, list | tuple) else [self.waive]:
            if isinstance(entry, Mapping):
                waivers += [waiver for key, terms in entry.items() for waiver in _parse_table(str(key), terms)]
            else:
                waivers += _parse_text(str(entry))
        return waivers


def _parse_text(text: str) -> list[Waiver]:
    head, _, reason = text.partition("=")
    ids, scoped, scope = head.partition("@")
    codes = [code.strip() for code in scope.split(",") if code.strip()]
    if scoped and not codes:
        raise InputError(f"The waiver {text!r} names no county or SCC after the @. Write it as 361@36109=REASON.")
    counties = tuple(code.zfill(5) for code in codes if len(code) <= 5)
    sccs = tuple(code for code in codes if len(code) > 5)
    return [Waiver(id.strip(), reason.strip() or NO_REASON, counties, sccs) for id in ids.split(",")]


def _parse_table(id: str, terms: Any) -> Iterator[Waiver]:
    keys = ("reason", "by", "counties", "sccs")
    for term in terms if isinstance(terms, list) else [terms]:
        table = term if isinstance(term, Mapping) else {"reason": term}
        if unknown := [key for key in table if key not in keys]:
            hint = (
                f'Put an ID with a dot in quotes: "{id}.{unknown[0]}".' if id.isalpha() else suggest(unknown[0], keys)
            )
            raise InputError(f"The waiver of {id} has the unknown key {unknown[0]!r}. {hint}")
        if not isinstance(table.get("reason"), str) or not table["reason"].strip():
            raise InputError(f'The waiver of {id} needs a reason: waive = {{ "{id}" = "why" }}.')
        if any(
            not isinstance(table[key], list | tuple) or not table[key] for key in ("counties", "sccs") if key in table
        ):
            raise InputError(f'The waiver of {id} must give its counties and sccs as lists, such as ["36109"].')
        by = table.get("by")
        if by is not None and not (isinstance(by, str) and by.strip()):
            raise InputError(f'The waiver of {id} must name who gave it in quotes, such as by = "jdoe".')
        counties = tuple(str(code).zfill(5) for code in table.get("counties", ()))
        yield Waiver(id, table["reason"], counties, tuple(map(str, table.get("sccs", ()))), by)
