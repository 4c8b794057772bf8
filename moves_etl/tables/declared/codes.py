"""Turns the names and codes that people type into EIS's codes. Spaces of every kind and case make no difference."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property, partial

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.data_rows import totals_error
from moves_etl.tables.declared.declaration import Column
from moves_etl.tables.job import JobContext

KnownCodes = Mapping[str, Collection[str]]
"""The codes in the job's own data, by the name of their list."""

TOTAL_LABEL = r"(?i)\b(?:sub-?)?totals?\b|^(?:sum|all|state-?wide|state|combined|overall)\b"
# What a list that lags behind EIS's cannot rule out. Nonpoint and mobile SCCs start with 21 to 28.
_PLAUSIBLE_CODES = {"scc": r"2[1-8][0-9]{8}", "tribe": r"[0-9]{3}"}
_WHOLE_STATE = re.compile(r"(?P<state>[0-9]{2})000")
_PORTABLE_SOURCES = "777"  # EIS has a county with this code in every state
_LIST_TITLES = {"scc": "SCC", "control_measure": "control measure"}
_KIND_OF_COUNTY = re.compile(r"(?:county|co|parish|planningregion)$")
_COUNTY_AND_STATE = re.compile(r"(?P<county>.+?)\s*[,(]\s*(?P<state>[^,()]+?)\s*\)?")
_INVISIBLE = re.compile("[\u200b-\u200d\u2060\ufeff\xad]")


def normalize_spaces(text: str) -> str:
    """With one plain space for any run of spaces, and none that is invisible."""
    visible_text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(visible_text.split())


def _fold_name(text: str) -> str:
    """A name without its case, spaces, punctuation and accents."""
    return fold(re.sub(r"(?i)\bsaint\b", "st", unicodedata.normalize("NFKD", text)))


def _read_code_table(context: JobContext | None, name: str) -> pl.DataFrame | None:
    return context.reference("codes", name) if context else None


@attrs.define(slots=False)
class CodeList:
    """One of EIS's lists, and the `known` codes of the job's own data, which exist whatever the list says."""

    name: str
    context: JobContext | None
    known: Collection[str] = ()

    @property
    def title(self) -> str:
        return _LIST_TITLES.get(self.name, self.name)

    @cached_property
    def rows(self) -> pl.DataFrame | None:
        """The list itself, or None where it is not at hand."""
        return _read_code_table(self.context, self.name)

    @cached_property
    def codes(self) -> set[str]:
        if self.rows is None:
            return set(self.known)
        return {*self.known, *self.rows["code"]}

    @cached_property
    def retired_codes(self) -> set[str]:
        return set() if self.rows is None else set(self.rows.drop_nulls("last_year")["code"])

    @cached_property
    def codes_by_name(self) -> dict[str, list[str]]:
        """By folded name. A retired code counts only where no other has the name."""
        if self.rows is None:
            return {}
        codes_by_name: dict[str, list[str]] = defaultdict(list)
        for name, code in self._list_names(self.rows):
            codes = codes_by_name[_fold_name(name)]
            if code not in codes:
                codes.append(code)
        if self.name != "county":  # the current county of that name may be in another state
            retired_codes = self.retired_codes - set(self.known)
            codes_by_name = {name: _prefer_current(codes, retired_codes) for name, codes in codes_by_name.items()}
        return dict(codes_by_name) | {word: [code] for word, code in self._read_pairs("words", "word")}

    def _list_names(self, rows: pl.DataFrame) -> list[tuple[str, ...]]:
        """Each text that may stand for a code, with that code."""
        pairs: list[tuple[str, ...]] = []
        for column in ("name", "usps"):
            if column in rows.columns:
                pairs += rows.drop_nulls(column)[column, "code"].rows()
        pairs += [(code, code) for code in rows["code"] if not code.isdecimal()]
        if self.name != "scc":
            pairs += self._read_pairs("names", "name")
        return pairs

    def _read_pairs(self, table: str, column: str) -> list[tuple[str, ...]]:
        """This list's texts and codes, from a table that serves all the lists."""
        rows = _read_code_table(self.context, table)
        return [] if rows is None else rows.filter(list=self.name)[column, "code"].rows()

    def may_exist(self, code: str) -> bool:
        """Whether the code is listed, or could be one that our copy of the list lacks."""
        if code in self.codes:
            return True
        index = _read_code_table(self.context, "index")
        if self.rows is None or index is None:
            return True
        if self.name == "county":
            whole_state = _WHOLE_STATE.fullmatch(code)
            return whole_state is not None and whole_state["state"] + _PORTABLE_SOURCES in self.codes
        may_lack_codes = index.filter(list=self.name).select((pl.col("ages") | pl.col("partial")).any()).item()
        return may_lack_codes and bool(re.fullmatch(_PLAUSIBLE_CODES.get(self.name, ".*"), code))

    def code_of(self, text: str, parse: Callable[[str], str | None] | None = None) -> str:
        """The code that a text stands for. Raises a ValueError that says what is wrong."""
        compact_text = text.upper().replace(" ", "")
        spellings = [text, text.upper(), compact_text]
        if self.name == "scc":
            spellings.append(compact_text.replace("-", ""))
        for spelling in spellings:
            if spelling in self.codes:
                return spelling
        if parse and (code := parse(text)):
            return code
        named_codes = self.codes_by_name.get(_fold_name(text), [])
        if len(named_codes) > 1:
            raise ValueError(f"{text!r} could be more than one {self.title}. Write {' or '.join(named_codes)}.")
        if named_codes:
            return named_codes[0]
        if self.may_exist(compact_text):
            return compact_text
        names = () if self.rows is None or text.isdecimal() else self.rows["name"].drop_nulls()
        raise self.unknown_error(text, names)

    def unknown_error(self, text: str, names: Iterable[str]) -> ValueError:
        """It suggests the nearest of the `names`, the known codes and the codes that are words."""
        choices = sorted([*self.known, *names, *(code for code in self.codes if not code.isdecimal())])
        hint = "`moves-etl codes search TEXT` finds a code."
        for spelling in (text, text.upper()):
            if nearest := difflib.get_close_matches(spelling, choices, n=1, cutoff=0.75):
                hint = f"Did you mean {nearest[0]}?"
                break
        quoted = text if text.isdecimal() else repr(text)
        return ValueError(f"there is no {self.title} {quoted}. {hint} `moves-etl codes import` loads a newer list.")


def _prefer_current(codes: list[str], retired_codes: Collection[str]) -> list[str]:
    return [code for code in codes if code not in retired_codes] or codes


@attrs.define(slots=False)
class Counties:
    """Reads counties by code or by name. A name is looked for in the row's state, or else in the job's states."""

    context: JobContext | None
    known: Collection[str] = ()

    @cached_property
    def _counties(self) -> CodeList:
        return CodeList("county", self.context, self.known)

    @cached_property
    def _states(self) -> CodeList:
        return CodeList("state", self.context)

    @cached_property
    def _states_of_job(self) -> set[str]:
        areas = _read_code_table(self.context, "jurisdiction")
        codes = self.known if areas is None else areas.filter(pl.col("kind").is_in(["state", "county"]))["code"]
        return {code[:2] for code in codes}

    def code_of(self, text: str, state: str | None = None, others: Collection[str] = ()) -> str:
        """`others` are the table's other counties, which may tell Baltimore County from Baltimore city."""
        if state:
            state = self._states.code_of(state.zfill(2) if state.isdecimal() else state)
        digits = text.replace("-", "").replace(" ", "")
        if digits.isdecimal():
            code = digits.zfill(5)
            if state and code.startswith("00"):
                code = state + code.removeprefix("00")
            return self._counties.code_of(code)
        if match := _COUNTY_AND_STATE.fullmatch(text):
            named_states = self._states.codes_by_name.get(_fold_name(match["state"]))
            if named_states:
                text = match["county"]
                state = named_states[0]
        return self._look_up_name(text, {state} if state else self._states_of_job, others)

    def _look_up_name(self, name: str, states: set[str], other_names: Collection[str]) -> str:
        counties = self._counties.rows
        if counties is None:
            return name
        if not states and self.find_by_name(name):
            raise ValueError(f"the county {name!r} has no state. Pass --jurisdiction STATE, or write its FIPS code.")
        codes = [code for code in self.find_by_name(name) if code[:2] in states]
        if codes and _may_be_a_city(name, other_names):
            codes += [code for code in self.find_by_name(f"{name} city") if code[:2] in states]
        codes = _prefer_current(codes, self._counties.retired_codes)
        if len(codes) > 1:
            raise ValueError(f"{name!r} could be more than one county. Write {' or '.join(codes)}.")
        if not codes:
            counties_of_states = counties.filter(pl.col("code").str.head(2).is_in(states))
            raise self._counties.unknown_error(name, counties_of_states["name"].drop_nulls())
        return codes[0]

    def find_by_name(self, name: str) -> list[str]:
        """The counties of that name in every state. It may end in a word such as County or Parish."""
        codes_by_name = self._counties.codes_by_name
        folded_name = _fold_name(name)
        return codes_by_name.get(folded_name) or codes_by_name.get(_KIND_OF_COUNTY.sub("", folded_name), [])


def _may_be_a_city(name: str, other_names: Iterable[str]) -> bool:
    """Not if the name says County, or if the table names the city elsewhere."""
    folded_name = _fold_name(name)
    return not _KIND_OF_COUNTY.search(folded_name) and f"{folded_name}city" not in map(_fold_name, other_names)


def translate_to_codes(
    rows: pl.DataFrame, columns: list[str], read: Callable[..., str | None], label: str, context: JobContext | None
) -> pl.Series:
    """The code of each row's text in the first of these columns.

    `read` is called once for each distinct row, with that text and the cells of the other columns.
    """
    name = columns[0]
    distinct_rows = rows["line", *columns].unique(columns, keep="first", maintain_order=True).drop_nulls(name)
    codes = []
    code_by_changed_text = {}
    for line, text, *other_cells in distinct_rows.rows():
        try:
            code = read(normalize_spaces(text), *other_cells)
        except ValueError as error:
            if re.search(TOTAL_LABEL, text):
                raise totals_error(label, line) from None
            raise InputError(f"{label}:{line}: {error}") from None
        codes.append(code)
        if code and fold(code) != fold(text):
            code_by_changed_text[text] = code
    if context and code_by_changed_text:
        changes = (f"{text} as {code}" for text, code in code_by_changed_text.items())
        context.notice(f"{label}: read {some(changes)}.")
    if codes == distinct_rows[name].to_list():
        return rows[name]
    lookup = distinct_rows.select(columns).with_columns(code=pl.Series(codes, dtype=pl.String))
    return rows.select(columns).join(lookup, columns, how="left", nulls_equal=True, maintain_order="left")["code"]


def read_codes(
    rows: pl.DataFrame, column: Column, label: str, context: JobContext | None, known: KnownCodes, *, wildcards: bool
) -> pl.Series:
    """A column's codes. With `wildcards`, a text with * or ? in a listed column stays a pattern."""
    read_code = _choose_code_reader(rows[column.name], column, context, known)

    def read_code_or_pattern(text: str, *state: str | None) -> str | None:
        if wildcards and column.codes and re.search(r"[*?]", text):
            return text.upper()
        return read_code(text, *state)

    columns = [column.name]
    if column.name == "county" and column.codes == "county" and not column.parse and "state" in rows.columns:
        columns.append("state")
    tells_changes = column.codes or column.parse  # a change of case or spaces is not worth a note
    return translate_to_codes(rows, columns, read_code_or_pattern, label, context if tells_changes else None).alias(
        column.name
    )


def _choose_code_reader(
    texts: pl.Series, column: Column, context: JobContext | None, known: KnownCodes
) -> Callable[..., str | None]:
    if column.codes == "county" and not column.parse:
        counties = Counties(context, known.get("county", ()))
        return partial(counties.code_of, others=texts.drop_nulls().unique())
    if column.codes:
        code_list = CodeList(column.codes, context, known.get(column.codes, ()))
        return partial(code_list.code_of, parse=column.parse)
    if column.parse:
        return partial(_parse_or_refuse, parse=column.parse, column_name=column.name)
    return partial(_find_first_spelling, first_spellings={})


def _parse_or_refuse(text: str, parse: Callable[[str], str | None], column_name: str) -> str:
    if code := parse(text):
        return code
    raise ValueError(f"{text!r} is no {column_name.replace('_', ' ')}. Correct it.")


def _find_first_spelling(text: str, first_spellings: dict[str, str]) -> str | None:
    """Without a list, spellings that differ only in case become the first of them."""
    return first_spellings.setdefault(text.casefold(), text) or None
