"""Makes the kinds of check that recur.

Only `require_value` finds a null, and only `require_number` finds NaN or infinity, so one fault is one finding.
A message may use `{named_pollutant}` and `{named_period}`, which show the row's code with its name.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal

import attrs
import polars as pl

from moves_etl import FIELDS, Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl.domain.codes.lists import code_list
from moves_etl_eis.checks.code_lists import IMPORT_COMMAND, find_retired_codes, soften_unproven
from moves_etl_eis.components import component_rows, has_cells
from moves_etl_eis.header import data_origin
from moves_etl_eis.profiles import EVERYWHERE, MOBILE, NONPOINT_2008
from moves_etl_eis.wording import name_codes

Find = Callable[[Dataset, Context], pl.DataFrame]
Shrink = Callable[[Dataset, Context], Dataset]
Level = Literal["critical", "warning"]
NO_FINDINGS = pl.DataFrame()
PERCENT_EXAMPLE = "95.0, with no percent sign"
_NUMBER_EXAMPLE = "1234.5 or 1.2345E3, with no unit or separator"
_NONPOINT_EXAMPLES = {
    "the miles traveled": "the fuel burned",
    "E6MILE": "E3GAL",
    "127 for gasoline": "209 for natural gas",
}
_RETIRED_REMEDY = "Use a code that is still active. `moves-etl codes search TEXT` finds one."
# These may have no table of their own, so their checks count the emissions records beneath them as examined.
_IMPLIED_TABLES = ("locations", "processes", "periods")


def is_given(rows: pl.DataFrame, field: str) -> pl.Expr:
    """Whether each row has something in a field, readable or not. Spaces alone are nothing."""
    has_value = pl.col(field).is_not_null()
    if FIELDS[field].dtype == pl.String:
        has_value = (pl.col(field).str.strip_chars() != "").fill_null(False)
    if FIELDS[field].unparsed in rows.columns:
        has_value |= pl.col(FIELDS[field].unparsed).is_not_null()
    return has_value


def stack_findings(findings: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(findings, how="diagonal_relaxed") if findings else NO_FINDINGS


@attrs.frozen
class CheckFactory:
    """Makes checks of one component for some profiles. A `label` is a field's name as a message gives it."""

    table: str
    profiles: tuple[str, ...] = EVERYWHERE

    def for_profiles(self, profiles: tuple[str, ...]) -> CheckFactory:
        return attrs.evolve(self, profiles=profiles)

    def select_rows(self, data: Dataset, field: str, *other_columns: str) -> pl.DataFrame:
        """The component's rows, if any has this field. Otherwise the check does not apply."""
        if not has_cells(component_rows(data, self.table), field):
            raise NotApplicable
        return component_rows(data, self.table, field, FIELDS[field].unparsed, *other_columns)

    def make_check(
        self,
        id: int | str,
        name: str,
        find: Find,
        message: str,
        remedy: str,
        *,
        field: str | None = None,
        level: Level = "critical",
        description: str = "",
        shrink: Shrink | None = None,
    ) -> Check:
        """Any check. Its description is the function's docstring unless one is given.

        With `shrink`, it sees all counties at once, each batch first cut down by that.
        """
        return Check(
            id=str(id),
            name=name,
            find=_add_code_names(_adapt_remedy(find, remedy), message),
            level=level,
            message=message,
            remedy=remedy,
            description=description or " ".join((find.__doc__ or f"{name}.").split()),
            table="emissions" if self.table in _IMPLIED_TABLES else self.table,
            field=field,
            profiles=self.profiles,
            gathers=shrink is not None,
            shrink=shrink,
        )

    def require_value(self, id: int | str, field: str, label: str, remedy: str, level: Level = "critical") -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            if component_rows(data, self.table).is_empty():
                raise NotApplicable
            rows = component_rows(data, self.table, field)
            return rows.filter(~is_given(rows, field))

        name, message = f"The {label} is given", f"The {label} is missing."
        return self.make_check(id, name, find, message, remedy, field=field, level=level)

    def require_value_with(self, id: int, field: str, label: str, other_field: str, other_label: str) -> Check:
        """A field that is needed only in the rows that have another."""

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows = self.select_rows(data, other_field, field)
            return rows.filter(is_given(rows, other_field) & ~is_given(rows, field))

        name, message = f"The {other_label} has its {label}", f"The {other_label} has no {label}."
        return self.make_check(id, name, find, message, f"Give the {label}, or remove the {other_label}.", field=field)

    def require_number(
        self, id: int, field: str, label: str, *, whole: bool = False, example: str = _NUMBER_EXAMPLE
    ) -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            value = pl.col(field).cast(pl.Float64)
            is_wrong = pl.col(FIELDS[field].unparsed).is_not_null() | ~value.is_finite()
            if whole:
                is_wrong |= value != value.floor()
            return self.select_rows(data, field).filter(is_wrong)

        kind = "a whole number" if whole else "a number"
        remedy = "Write digits only." if whole else f"Write it as {example}."
        name, message = f"The {label} is {kind}", f"The {label} is {{value}}, not {kind}."
        return self.make_check(id, name, find, message, remedy, field=field)

    def require_one_decimal(self, id: int, field: str, label: str) -> Check:
        """A percentage, which EIS stores with five digits, one of them after the point."""
        number_check = self.require_number(id, field, label, example=PERCENT_EXAMPLE)

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            not_numbers = number_check.find(data, context)
            if context.profile == NONPOINT_2008:
                return not_numbers
            value = pl.col(field)
            has_too_many_digits = (value.round(1) != value) | (value.abs() >= 1e4)
            too_long = self.select_rows(data, field).filter(value.is_finite(), has_too_many_digits)
            message = pl.format(f"The {label} is {{}}; EIS takes five digits, one after the point.", field)
            return stack_findings([not_numbers, too_long.with_columns(message=message, remedy=pl.lit("Round it."))])

        description = (
            f"The {label} is a number. Except under {NONPOINT_2008}, it has at most five digits, one after the point."
        )
        return attrs.evolve(number_check, find=find, description=description)

    def require_range(
        self,
        id: int | str,
        field: str,
        label: str,
        least: float,
        most: float | None = None,
        *,
        excludes_least: bool = False,
        least_in_2008: float | None = None,
        remedy: str = "Correct it at its source.",
    ) -> Check:
        def word_range(minimum: float) -> str:
            words = f"more than {minimum:g}" if excludes_least else f"at least {minimum:g}"
            return words if most is None else f"{words} and at most {most:g}"

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            minimum = least
            if least_in_2008 is not None and context.profile == NONPOINT_2008:
                minimum = least_in_2008
            value = pl.col(field).cast(pl.Float64)
            is_outside = value <= minimum if excludes_least else value < minimum
            if most is not None:
                is_outside |= value > most
            rows = self.select_rows(data, field).filter(value.is_finite(), is_outside)
            return rows.with_columns(bounds=pl.lit(word_range(minimum)))

        name, description = f"The {label} is {word_range(least)}", ""
        if least_in_2008 is not None:
            name = f"The {label} is in range"
            description = (
                f"The {label} must be {word_range(least)}. Under {NONPOINT_2008}, the least is {least_in_2008:g}."
            )
        message = f"The {label} is {{value}}; it must be {{bounds}}."
        return self.make_check(id, name, find, message, remedy, field=field, description=description)

    def limit_length(self, id: int, field: str, label: str, most: int, level: Level = "warning") -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            length = pl.col(field).str.len_chars()
            return self.select_rows(data, field).filter(length > most).with_columns(length=length)

        name, message = f"The {label} has at most {most} characters", f"The {label} has {{length}} characters."
        outcome = "cut it short" if level == "warning" else "reject it"
        remedy = f"Shorten it to {most}, or EIS will {outcome}."
        return self.make_check(id, name, find, message, remedy, field=field, level=level)

    def require_code(
        self,
        id: int | str,
        field: str,
        label: str,
        list_name: str,
        remedy: str,
        *,
        pattern: str = "",
        retired_remedy: str | None = _RETIRED_REMEDY,
        special_remedy: pl.Expr | None = None,
    ) -> Check:
        """A code from a list, which must be active in the inventory year unless `retired_remedy` is None.

        A code is wrong, however poor the list, if it does not match `pattern` or if `special_remedy` is not null.
        """

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows = self.select_rows(data, field)
            unknown = rows.filter(~pl.col(field).is_in(code_list(context, list_name)["code"].implode()))
            findings = []
            if unknown.height:
                unknown = soften_unproven(unknown, field, list_name, pattern, data, context)
                if special_remedy is not None:
                    level = pl.when(special_remedy.is_null()).then("level")
                    unknown = unknown.with_columns(remedy=pl.coalesce(special_remedy, "remedy"), level=level)
                findings.append(unknown)
            if retired_remedy and context.profile != NONPOINT_2008:
                findings.append(find_retired_codes(rows, field, label, list_name, retired_remedy, data, context))
            return stack_findings(findings)

        description = f"The {label} must be in the code list `{list_name}`."
        if retired_remedy:
            description += f" Except under {NONPOINT_2008}, it must also be active in the inventory year."
        name, message = f"The {label} is valid", f"The {label} {{value}} is not in the code list."
        return self.make_check(id, name, find, message, remedy, field=field, description=description)

    def require_imported_code(self, id: int, field: str, label: str) -> Check:
        """A code from a list that only the user can supply, and that has the field's name."""

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows = self.select_rows(data, field)
            codes = context.reference("codes", field)
            if codes is None:
                raise NotChecked(f"No list of {label}s is at hand. Supply one with {IMPORT_COMMAND}.")
            return rows.filter(~pl.col(field).is_in(codes["code"].implode()))

        name, message = f"The {label} is valid", f"The {label} {{value}} is not in the list."
        remedy = f"Correct it, or supply a newer list with {IMPORT_COMMAND}."
        return self.make_check(id, name, find, message, remedy, field=field)


def make_general_check(id: str, name: str, find: Find, message: str, remedy: str, *, field: str) -> Check:
    """A check of every inventory. It blocks the staging workbook too, where a user may want to repair the fault."""
    remedy += f" To repair it in a staging workbook, write that with --waive {id}."
    check = CheckFactory("emissions", ()).make_check(id, name, find, message, remedy, field=field)
    return attrs.evolve(check, as_read=True)


def _adapt_remedy(find: Find, remedy: str) -> Find:
    """Advice on MOVES is only for MOVES output, and examples from the road are not for nonpoint sources."""
    sentences = re.split(r"(?<=\.) ", remedy)
    mobile_remedy = " ".join(sentence for sentence in sentences if "MOVES" not in sentence)
    nonpoint_remedy = mobile_remedy
    for road_example, nonpoint_example in _NONPOINT_EXAMPLES.items():
        nonpoint_remedy = nonpoint_remedy.replace(road_example, nonpoint_example)
    if nonpoint_remedy == remedy:
        return find

    def find_with_remedy(data: Dataset, context: Context) -> pl.DataFrame:
        rows = find(data, context)
        if rows.is_empty() or data_origin(data) == "moves":
            return rows
        adapted = pl.lit(mobile_remedy if context.profile in MOBILE else nonpoint_remedy)
        return rows.with_columns(remedy=pl.coalesce("remedy", adapted) if "remedy" in rows.columns else adapted)

    return find_with_remedy


def _add_code_names(find: Find, message: str) -> Find:
    """Give the findings the columns `named_pollutant` and `named_period`, as far as the message uses them."""
    fields = re.findall(r"\{named_(\w+)\}", message)
    if not fields:
        return find

    def find_with_names(data: Dataset, context: Context) -> pl.DataFrame:
        rows = find(data, context)
        if rows.is_empty():
            return rows
        return rows.with_columns(name_codes(rows, field).alias(f"named_{field}") for field in fields)

    return find_with_names
