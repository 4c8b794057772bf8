"""Makers of the kinds of check that recur. Only `present` finds a null; only the format checks find NaN or infinity."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal

import attrs
import polars as pl

from moves_etl import FIELDS, Check, Context, Dataset, NotApplicable, NotChecked
from moves_etl.domain.codes.lists import code_list, look_up
from moves_etl_eis.components import filled, rows_of
from moves_etl_eis.header import is_production, origin, years
from moves_etl_eis.profiles import EVERYWHERE, MOBILE, ORIGINAL

Find = Callable[[Dataset, Context], pl.DataFrame]
Level = Literal["critical", "warning"]
NOTHING = pl.DataFrame()
IMPORT = "`moves-etl codes import FILE`"
_FLOAT = "1234.5 or 1.2345E3, with no unit or separator"
_OFF_ROAD = {"the miles traveled": "the fuel burned", "E6MILE": "E3GAL", "127 for gasoline": "209 for natural gas"}
_RETIRED = "Use a code that is still active. `moves-etl codes search TEXT` finds one."
# These may have no table of their own, so their checks count the emissions records beneath them as examined.
_IMPLIED = ("locations", "processes", "periods")


def given(rows: pl.DataFrame, field: str) -> pl.Expr:
    """Whether each row has something in a field, readable or not."""
    value = pl.col(field)
    has = (value.str.strip_chars() != "").fill_null(False) if FIELDS[field].dtype == pl.String else value.is_not_null()
    return has | pl.col(FIELDS[field].unparsed).is_not_null() if FIELDS[field].unparsed in rows.columns else has


@attrs.frozen
class Rules:
    """Makes checks of one component for some profiles. `label` is a field's name as a message gives it."""

    table: str
    profiles: tuple[str, ...] = EVERYWHERE

    def only(self, profiles: tuple[str, ...]) -> Rules:
        return attrs.evolve(self, profiles=profiles)

    def rule(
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
    ) -> Check:
        """Any check. Its description is the function's docstring unless one is given."""
        return Check(
            id=str(id),
            name=name,
            find=_with_fitting_remedy(find, remedy),
            level=level,
            message=message,
            remedy=remedy,
            description=description or " ".join((find.__doc__ or f"{name}.").split()),
            table="emissions" if self.table in _IMPLIED else self.table,
            field=field,
            profiles=self.profiles,
        )

    def values(self, data: Dataset, field: str, *others: str) -> pl.DataFrame:
        """The component's rows, where any has this field. Otherwise the check does not apply."""
        rows = rows_of(data, self.table)
        if not (filled(rows, field) or filled(rows, FIELDS[field].unparsed)):
            raise NotApplicable
        return rows_of(data, self.table, field, FIELDS[field].unparsed, *others)

    def present(self, id: int | str, field: str, label: str, remedy: str, level: Level = "critical") -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            if rows_of(data, self.table).is_empty():
                raise NotApplicable
            rows = rows_of(data, self.table, field)
            return rows.filter(~given(rows, field))

        return self.rule(
            id, f"The {label} is given", find, f"The {label} is missing.", remedy, field=field, level=level
        )

    def present_with(self, id: int, field: str, label: str, other: str, other_label: str) -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows = self.values(data, other, field)
            return rows.filter(given(rows, other) & ~given(rows, field))

        name, message = f"The {other_label} has its {label}", f"The {other_label} has no {label}."
        return self.rule(id, name, find, message, f"Give the {label}, or remove the {other_label}.", field=field)

    def number(self, id: int, field: str, label: str, *, whole: bool = False, example: str = "") -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            value = pl.col(field).cast(pl.Float64)
            wrong = ~value.is_finite() | (value != value.floor()) if whole else ~value.is_finite()
            return self.values(data, field).filter(wrong | pl.col(FIELDS[field].unparsed).is_not_null())

        kind = "a whole number" if whole else "a number"
        remedy = "Write digits only." if whole else f"Write it as {example or _FLOAT}."
        return self.rule(
            id, f"The {label} is {kind}", find, f"The {label} is {{value}}, not {kind}.", remedy, field=field
        )

    def tenths(self, id: int, field: str, label: str) -> Check:
        """A percentage, which EIS stores with five digits, one of them after the point."""
        number = self.number(id, field, label, example="95.0, with no percent sign")

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            found, value = number.find(data, context), pl.col(field)
            if context.profile == ORIGINAL:
                return found
            long = self.values(data, field).filter(value.is_finite(), (value.round(1) != value) | (value.abs() >= 1e4))
            message = pl.format(f"The {label} is {{}}; EIS takes five digits, one after the point.", field)
            return pl.concat([found, long.with_columns(message=message, remedy=pl.lit("Round it."))], how="diagonal")

        description = (
            f"The {label} is a number. Except under {ORIGINAL}, it has at most five digits, one after the point."
        )
        return attrs.evolve(number, find=find, description=description)

    def within(
        self,
        id: int | str,
        field: str,
        label: str,
        least: float,
        most: float | None = None,
        *,
        above: bool = False,
        least_in_2008: float | None = None,
        remedy: str = "Correct it at its source.",
    ) -> Check:
        """A range with its bounds, or without the lower one if `above`."""

        def bounds(low: float) -> str:
            return f"{'more than' if above else 'at least'} {low:g}" + (
                "" if most is None else f" and at most {most:g}"
            )

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            low = least_in_2008 if least_in_2008 is not None and context.profile == ORIGINAL else least
            value = pl.col(field).cast(pl.Float64)
            outside = value <= low if above else value < low
            rows = self.values(data, field).filter(
                value.is_finite() & (outside if most is None else outside | (value > most))
            )
            return rows.with_columns(bounds=pl.lit(bounds(low)))

        name, message = f"The {label} is {bounds(least)}", f"The {label} is {{value}}; it must be {{bounds}}."
        description = ""
        if least_in_2008 is not None:
            name = f"The {label} is in range"
            description = f"The {label} must be {bounds(least)}. Under {ORIGINAL}, the least is {least_in_2008:g}."
        return self.rule(id, name, find, message, remedy, field=field, description=description)

    def width(self, id: int, field: str, label: str, most: int, level: Level = "warning") -> Check:
        def find(data: Dataset, context: Context) -> pl.DataFrame:
            length = pl.col(field).str.len_chars()
            return self.values(data, field).filter(length > most).with_columns(length=length)

        name, message = f"The {label} has at most {most} characters", f"The {label} has {{length}} characters."
        remedy = f"Shorten it to {most}, or EIS will {'cut it short' if level == 'warning' else 'reject it'}."
        return self.rule(id, name, find, message, remedy, field=field, level=level)

    def code(
        self,
        id: int | str,
        field: str,
        label: str,
        codes: str,
        remedy: str,
        *,
        pattern: str = "",
        retired: str = _RETIRED,
        advice: pl.Expr | None = None,
    ) -> Check:
        """A code from a list.

        A code that does not match `pattern` is wrong however poor the list. Where `retired` gives a remedy, as by
        default, the code must also be active in the inventory year. A code for which `advice` gives a remedy is
        known to be wrong.
        """

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows, known = self.values(data, field), code_list(context, codes)
            unknown = rows.filter(~pl.col(field).is_in(known["code"].implode()))
            found = [_unknown(unknown, field, codes, pattern, data, context)] if unknown.height else []
            if found and advice is not None:
                level = pl.when(advice.is_null()).then("level")
                found = [found[0].with_columns(remedy=pl.coalesce(advice, "remedy"), level=level)]
            if retired and context.profile != ORIGINAL:
                found.append(retired_codes(rows, field, label, codes, retired, data, context))
            return pl.concat(found, how="diagonal_relaxed") if found else NOTHING

        description = f"The {label} must be in the code list `{codes}`." + (
            " Except under nonpoint-2008, it must also be active in the inventory year." if retired else ""
        )
        message = f"The {label} {{value}} is not in the code list."
        return self.rule(id, f"The {label} is valid", find, message, remedy, field=field, description=description)

    def listed(self, id: int, field: str, label: str) -> Check:
        """A code from a list that only the user can supply, and that has the field's name."""

        def find(data: Dataset, context: Context) -> pl.DataFrame:
            rows, known = self.values(data, field), context.reference("codes", field)
            if known is None:
                raise NotChecked(f"No list of {label}s is at hand. Supply one with {IMPORT}.")
            return rows.filter(~pl.col(field).is_in(known["code"].implode()))

        message, remedy = (
            f"The {label} {{value}} is not in the list.",
            f"Correct it, or supply a newer list with {IMPORT}.",
        )
        return self.rule(id, f"The {label} is valid", find, message, remedy, field=field)


def general_rule(id: str, name: str, find: Find, message: str, remedy: str, *, field: str) -> Check:
    """A check of every inventory. It blocks the staging workbook too, where a user may want to repair the fault."""
    remedy += f" To repair it in a staging workbook, write that with --waive {id}."
    return attrs.evolve(Rules("emissions", ()).rule(id, name, find, message, remedy, field=field), as_read=True)


def _with_fitting_remedy(find: Find, remedy: str) -> Find:
    """Advice on MOVES is only for MOVES output, and examples from the road are not for nonpoint sources."""
    plain = " ".join(sentence for sentence in re.split(r"(?<=\.) ", remedy) if "MOVES" not in sentence)
    off_road = re.sub("|".join(_OFF_ROAD), lambda found: _OFF_ROAD[found[0]], plain)
    if off_road == remedy:
        return find

    def found(data: Dataset, context: Context) -> pl.DataFrame:
        rows = find(data, context)
        if rows.is_empty() or origin(data) == "moves":
            return rows
        own = pl.lit(plain if context.profile in MOBILE else off_road)
        return rows.with_columns(remedy=pl.coalesce("remedy", own) if "remedy" in rows.columns else own)

    return found


def _unknown(rows: pl.DataFrame, field: str, codes: str, pattern: str, data: Dataset, context: Context) -> pl.DataFrame:
    """Where the list cannot prove a code wrong, the finding only warns in a QA file."""
    about = code_list(context, "index").row(by_predicate=pl.col("list") == codes, named=True)
    stale = about["ages"] and not any(year <= int(about["date"][:4]) for year in years(data)[-1:])
    doubt = pl.col(field).str.contains(pattern) & ((about["partial"] or stale) and context.profile != ORIGINAL)
    weakness = "is partial" if about["partial"] else f"dates from {about['date']}"
    remedy = (
        f"The list here {weakness}, so the code may be right. A Production file needs it confirmed: "
        f"load EIS's current list with {IMPORT}, or waive this check."
    )
    level = pl.when(doubt).then(pl.lit(level_of_doubt(data)))
    return rows.with_columns(level=level, remedy=pl.when(doubt).then(pl.lit(remedy)))


def level_of_doubt(data: Dataset) -> Level:
    """What only EIS can judge may be tried in a QA file. Such a check must be among `DOUBTS` in cers/production.py."""
    return "critical" if is_production(data) else "warning"


def retired_codes(
    rows: pl.DataFrame, field: str, label: str, codes: str, remedy: str, data: Dataset, context: Context
) -> pl.DataFrame:
    """Without an inventory year, a retired code may still be right, and earns a warning."""
    year = max(years(data), default=None)
    ended = code_list(context, codes).filter(pl.col("last_year") < year if year else pl.col("last_year").is_not_null())
    last, successor = (look_up(context, codes, column, field) for column in ("last_year", "successor"))
    return rows.filter(pl.col(field).is_in(ended["code"].implode())).with_columns(
        message=pl.concat_str(
            pl.format(f"The {label} {{}} was retired after {{}}.", field, last),
            pl.format(" Its successor is {}.", successor),
            ignore_nulls=True,
        ),
        remedy=pl.lit(remedy),
        level=pl.lit("critical" if year else "warning"),
    )
