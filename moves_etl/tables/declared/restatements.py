"""Tells whether a sheet only restates the amounts of other tables, as a sheet of totals or a pivot table does.

An amount is restated if another table gives it, to the digits shown, as the sum of the rows with the same labels.
The labels of an amount are the other cells of its row and its own heading.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.units import POUNDS_PER_TON
from moves_etl.errors import InputError
from moves_etl.tables.declared.headings import list_possible_names
from moves_etl.tables.declared.remarks import find_similar_pollutant, make_remark_fields
from moves_etl.tables.declared.subjects import holds_amounts, is_code, is_note, split_words
from moves_etl.tables.table import Table

_NUMBER = r"(-?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]{1,3})?)"
_THOUSANDS_COMMA = r",([0-9]{3})\b"
_SCC = re.compile(r"[0-9]{10}")
_SCALES = (1.0, POUNDS_PER_TON, 1 / POUNDS_PER_TON)  # totals are often in tons where the rows are in pounds
_SUM_ERROR = 1e-9  # relative
# Words in the heading of a column that compares or counts amounts, and is none itself
_COMPARISON_WORDS = frozenset({"percent", "pct", "share", "diff", "difference", "change", "ratio", "rank", "count"})
_EMISSION_WORDS = frozenset({"emission", "emissions", "ton", "tons", "tpy", "tpd"})


@attrs.define(slots=False)
class SheetContent:
    """A sheet's columns by heading: its `labels`, folded, and its `amounts` as the text of plain numbers."""

    labels: dict[str, pl.Series]
    amounts: dict[str, pl.Series]
    _sums_by_keys: dict[tuple[str, ...], dict[tuple[object, ...], list[float]]] = attrs.field(factory=dict)

    @cached_property
    def cell_count(self) -> int:
        return sum(column.count() for column in (*self.labels.values(), *self.amounts.values()))

    @cached_property
    def distinct_labels(self) -> dict[str, set[str]]:
        return {heading: set(column.drop_nulls()) for heading, column in self.labels.items()}

    @cached_property
    def sccs(self) -> set[str]:
        return {label for labels in self.distinct_labels.values() for label in labels if _SCC.fullmatch(label)}

    def find_sums(self, labels: Sequence[str]) -> list[float]:
        """What the rows with these labels could add up to. A label that the sheet does not have is left out."""
        label_by_heading = {}
        for heading, known_labels in self.distinct_labels.items():
            if label := next((label for label in labels if label in known_labels), None):
                label_by_heading[heading] = label
        keys = tuple(label_by_heading)
        if keys not in self._sums_by_keys:
            self._sums_by_keys[keys] = self._sum_by(keys)
        return self._sums_by_keys[keys].get(tuple(label_by_heading.values()), [])

    def _sum_by(self, keys: Sequence[str]) -> dict[tuple[object, ...], list[float]]:
        """For each value of the keys, the sums of every column of amounts, and of all of them together.

        The sums by any one further column count too: a sheet of totals may name a county where this has its code.
        """
        labels = {f"label {heading}": column for heading, column in self.labels.items()}
        amounts = {f"amount {heading}": column.cast(pl.Float64) for heading, column in self.amounts.items()}
        rows = pl.DataFrame(labels | amounts).with_columns(all_amounts=pl.sum_horizontal(*amounts), same=True)
        key_columns = [f"label {key}" for key in keys]
        sums: dict[tuple[object, ...], list[float]] = {}
        for further_column in {"same", *labels} - set(key_columns):
            groups = rows.group_by(*key_columns, further_column).agg(
                sums=pl.concat_list(pl.sum(*amounts, "all_amounts"))
            )
            for *key_values, group_sums in groups.select(*key_columns, "sums").iter_rows():
                sums.setdefault(tuple(key_values), []).extend(group_sums)
        return sums


def read_content(table: Table, code_headings: Collection[str]) -> SheetContent | None:
    """None if the sheet's rows cannot be read as a table."""
    table = copy.copy(table)  # its columns may get renamed here, and it may yet be read in earnest
    fields = make_remark_fields(table, ())
    try:
        rows = table.read(fields, keep_unparsed=True)
    except InputError:
        return None
    labels = {}
    amounts = {}
    for heading, field in fields.items():
        cells = rows[field.name]
        if is_note(heading) or _is_comparison(heading):
            continue
        if heading in code_headings or is_code(heading) or not holds_amounts(heading, cells.drop_nulls()):
            labels[heading] = cells.replace({text: _fold_label(text) for text in cells.drop_nulls().unique()})
        else:
            plain_cells = cells.str.replace_all(_THOUSANDS_COMMA, "$1").str.replace(",", ".")
            amounts[heading] = plain_cells.str.extract(_NUMBER)
    return SheetContent(labels, amounts)


def has_new_sccs(sheet: SheetContent, originals: Iterable[SheetContent]) -> bool:
    """Whether it names an SCC that no original has. One that ends in zeros may stand for a group of theirs."""
    known_sccs = {scc for original in originals for scc in original.sccs}
    groups = {scc.rstrip("0") for scc in sheet.sccs - known_sccs}
    return not all(any(scc.startswith(group) for scc in known_sccs) for group in groups)


def holds_only_emissions(sheet: SheetContent) -> bool:
    for heading in sheet.amounts:
        words = set(split_words(heading))
        if "factor" in words or (words.isdisjoint(_EMISSION_WORDS) and not find_similar_pollutant(heading)):
            return False
    return True


def restates(sheet: SheetContent, originals: Iterable[SheetContent]) -> bool:
    """Whether each of the sheet's amounts is a sum of some original's."""
    originals = [original for original in originals if original.amounts]
    for amount, labels in _list_amounts(sheet):
        sums = (total for original in originals for total in original.find_sums(labels))
        if not _rounds_from_any(amount, sums):
            return False
    return True


def _list_amounts(sheet: SheetContent) -> Iterator[tuple[Decimal, list[str]]]:
    """Each amount but 0, with its labels."""
    for heading, column in sheet.amounts.items():
        heading_labels = [_fold_label(name) for name in list_possible_names(heading)]
        for text, *row_labels in zip(column, *sheet.labels.values(), strict=True):
            if text and Decimal(text):
                yield Decimal(text), [*heading_labels, *filter(None, row_labels)]


def _rounds_from_any(amount: Decimal, sums: Iterable[float]) -> bool:
    last_digit = float(Decimal(1).scaleb(int(amount.as_tuple().exponent)))
    value = float(amount)
    tolerance = last_digit / 2 + _SUM_ERROR * abs(value)
    return any(abs(total * scale - value) <= tolerance for total in sums for scale in _SCALES)


def _fold_label(text: str) -> str:
    """Also without the leading zeros of a code, which one sheet may have lost."""
    return fold(text).lstrip("0")


def _is_comparison(heading: str) -> bool:
    return "%" in heading or not _COMPARISON_WORDS.isdisjoint(split_words(heading))
