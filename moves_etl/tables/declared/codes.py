"""Turns the names and codes that people type into EIS's codes. Spaces of every kind and case make no difference."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property

import attrs
import polars as pl

from moves_etl.domain.fields import fold
from moves_etl.domain.wording import some
from moves_etl.errors import InputError
from moves_etl.tables.data_rows import totals_error
from moves_etl.tables.declared.declaration import Column
from moves_etl.tables.job import JobContext

TOTAL_LABEL = r"(?i)\b(?:sub-?)?totals?\b|^(?:sum|all|state-?wide|state|combined|overall)\b"
# What a list that lags behind EIS's cannot rule out. Nonpoint and mobile SCCs start with 21 to 28.
PLAUSIBLE = {"scc": r"2[1-8][0-9]{8}", "tribe": r"[0-9]{3}", "county": r"[0-9]{2}000"}
_WORDS = {"scc": "SCC", "control_measure": "control measure"}
_KIND_OF_COUNTY = re.compile(r"(?:county|co|parish|planningregion)$")
_STATE_AFTER = re.compile(r"(.+?)\s*[,(]\s*([^,()]+?)\s*\)?")


def evened(text: str) -> str:
    """With one plain space for any run of spaces, and none that is invisible."""
    return " ".join(re.sub("[\u200b-\u200d\u2060\ufeff\xad]", "", unicodedata.normalize("NFKC", text)).split())


def _key(text: str) -> str:
    """A name without its case, spaces, punctuation and accents."""
    return fold(re.sub(r"(?i)\bsaint\b", "st", unicodedata.normalize("NFKD", text)))


@attrs.define(slots=False)
class CodeList:
    """One of EIS's lists, and the `known` codes of the job's own data, which exist whatever the list says."""

    name: str
    context: JobContext | None
    known: Collection[str] = ()

    @cached_property
    def listed(self) -> pl.DataFrame | None:
        return self.context.reference("codes", self.name) if self.context else None

    @cached_property
    def codes(self) -> set[str]:
        return {*self.known, *(() if self.listed is None else self.listed["code"])}

    @cached_property
    def names(self) -> dict[str, list[str]]:
        """The codes of each name. Retired codes count only where no other has the name."""
        if self.listed is None:
            return {}
        texts = [column for column in ("name", "usps") if column in self.listed.columns]
        pairs = [pair for column in texts for pair in self.listed.drop_nulls(column)[column, "code"].rows()]
        pairs += [(code, code) for code in self.listed["code"] if not code.isdecimal()]
        pairs += self._listed_in("names", "name") if self.name != "scc" else []
        retired = set(self.listed.drop_nulls("last_year")["code"]) - set(self.known)
        found: dict[str, dict[str, None]] = defaultdict(dict)
        for text, code in pairs:
            found[_key(text)][code] = None
        keeps_retired = self.name == "county"  # the name may be that of a county in another state
        names = {
            key: [code for code in codes if keeps_retired or code not in retired] or list(codes)
            for key, codes in found.items()
        }
        return names | {word: [code] for word, code in self._listed_in("words", "word")}

    def _listed_in(self, table: str, column: str) -> list[tuple[str, ...]]:
        rows = self.context.reference("codes", table) if self.context else None
        return [] if rows is None else rows.filter(list=self.name)[column, "code"].rows()

    def may_exist(self, code: str) -> bool:
        if code in self.codes:
            return True
        index = self.context.reference("codes", "index") if self.context else None
        if self.listed is None or index is None:
            return True
        is_whole = not index.filter(list=self.name).select((pl.col("ages") | pl.col("partial")).any()).item()
        if self.name == "county":
            return bool(re.fullmatch(PLAUSIBLE["county"], code)) and f"{code[:2]}777" in self.codes
        return not is_whole and bool(re.fullmatch(PLAUSIBLE.get(self.name, ".*"), code))

    def code_of(self, text: str, parse: Callable[[str], str | None] | None = None) -> str:
        """Raises a ValueError that says what is wrong."""
        bare = text.upper().replace(" ", "")
        for code in (text, text.upper(), bare, bare.replace("-", "") if self.name == "scc" else bare):
            if code in self.codes:
                return code
        if parse and (parsed := parse(text)):
            return parsed
        if len(codes := self.names.get(_key(text), [])) > 1:
            raise ValueError(f"{text!r} could be more than one {self.title}. Write {' or '.join(codes)}.")
        if codes or self.may_exist(bare):
            return codes[0] if codes else bare
        raise self.unknown(text)

    @property
    def title(self) -> str:
        return _WORDS.get(self.name, self.name)

    def unknown(self, text: str, names: Iterable[str] | None = None) -> ValueError:
        named = () if self.listed is None or text.isdecimal() else self.listed["name"].drop_nulls()
        choices = [*self.known, *(named if names is None else names)]
        choices += [code for code in self.codes if not code.isdecimal()]
        near = difflib.get_close_matches(text, sorted(choices), 1, 0.75) or difflib.get_close_matches(
            text.upper(), sorted(choices), 1, 0.75
        )
        hint = f"Did you mean {near[0]}?" if near else "`moves-etl codes search TEXT` finds a code."
        shown = text if text.isdecimal() else repr(text)
        return ValueError(f"there is no {self.title} {shown}. {hint} `moves-etl codes import` loads a newer list.")


@attrs.define(slots=False)
class Counties:
    """Reads counties by code or by name. A name is looked for in the row's state, or else in the job's states."""

    context: JobContext | None
    known: Collection[str] = ()

    @cached_property
    def counties(self) -> CodeList:
        return CodeList("county", self.context, self.known)

    @cached_property
    def states(self) -> CodeList:
        return CodeList("state", self.context)

    @cached_property
    def own_states(self) -> set[str]:
        areas = self.context.reference("codes", "jurisdiction") if self.context else None
        codes = self.known if areas is None else areas.filter(pl.col("kind").is_in(["state", "county"]))["code"]
        return {code[:2] for code in codes}

    def code_of(self, text: str, state: str | None = None, others: Collection[str] = ()) -> str:
        """`others` are the table's other counties, which may tell Baltimore County from Baltimore city."""
        state = state and self.states.code_of(state.zfill(2) if state.isdecimal() else state)
        if text.replace("-", "").replace(" ", "").isdecimal():
            code = text.replace("-", "").replace(" ", "").zfill(5)
            return self.counties.code_of(state + code[2:] if state and code.startswith("00") else code)
        if (found := _STATE_AFTER.fullmatch(text)) and (named := self.states.names.get(_key(found[2]))):
            text, state = found[1], named[0]
        states = {state} if state else self.own_states
        if self.counties.listed is None:
            return text
        if not states and self.named(text):
            raise ValueError(f"the county {text!r} has no state. Pass --jurisdiction STATE, or write its FIPS code.")
        codes = [code for code in self.named(text) if code[:2] in states]
        if not _KIND_OF_COUNTY.search(_key(text)) and f"{_key(text)}city" not in map(_key, others):
            codes += [code for code in self.named(f"{text} city") if code[:2] in states and codes]
        retired = set(self.counties.listed.drop_nulls("last_year")["code"])
        codes = [code for code in codes if code not in retired] or codes
        if codes[1:]:
            raise ValueError(f"{text!r} could be more than one county. Write {' or '.join(codes)}.")
        if not codes:
            own = self.counties.listed.filter(pl.col("code").str.head(2).is_in(states))
            raise self.counties.unknown(text, own["name"].drop_nulls())
        return codes[0]

    def named(self, text: str) -> list[str]:
        key = _key(text)
        return self.counties.names.get(key) or self.counties.names.get(_KIND_OF_COUNTY.sub("", key), [])


def translate(
    rows: pl.DataFrame, columns: list[str], read: Callable[..., str | None], label: str, context: JobContext | None
) -> pl.Series:
    """The code of each row's text in the first of these columns. `read` is called once for each distinct row."""
    name, found, read_as = columns[0], list[str | None](), dict[str, str]()
    distinct = rows["line", *columns].unique(columns, keep="first", maintain_order=True).drop_nulls(name)
    for line, text, *others in distinct["line", *columns].rows():
        try:
            found.append(code := read(evened(text), *others))
        except ValueError as error:
            if re.search(TOTAL_LABEL, text):
                raise totals_error(label, line) from None
            raise InputError(f"{label}:{line}: {error}") from None
        if code and fold(code) != fold(text):
            read_as[text] = code
    if context and read_as:
        context.notice(f"{label}: read {some(f'{text} as {code}' for text, code in read_as.items())}.")
    if found == distinct[name].to_list():
        return rows[name]
    codes = distinct.select(columns).with_columns(code=pl.Series(found, dtype=pl.String))
    return rows.select(columns).join(codes, columns, how="left", nulls_equal=True, maintain_order="left")["code"]


def read_codes(
    rows: pl.DataFrame,
    column: Column,
    label: str,
    context: JobContext | None,
    known: Mapping[str, Collection[str]],
    *,
    wildcards: bool,
) -> pl.Series:
    """A column's codes. Without a list, spellings that differ only in case and spaces become the first of them."""
    spellings: dict[str, str] = {}
    listed = CodeList(column.codes, context, known.get(column.codes, ())) if column.codes else None
    counties, others = Counties(context, known.get("county", ())), rows[column.name].drop_nulls().unique()

    def read(text: str, state: str | None = None) -> str | None:
        if wildcards and listed and re.search(r"[*?]", text):
            return text.upper()
        if column.codes == "county" and not column.parse:
            return counties.code_of(text, state, others)
        if listed:
            return listed.code_of(text, column.parse)
        if column.parse and not (parsed := column.parse(text)):
            raise ValueError(f"{text!r} is no {column.name.replace('_', ' ')}. Correct it.")
        return parsed if column.parse else spellings.setdefault(text.casefold(), text) or None

    by_state = column.name == "county" and column.codes == "county" and "state" in rows.columns
    columns = [column.name, "state"] if by_state else [column.name]
    return translate(rows, columns, read, label, context if listed or column.parse else None).alias(column.name)
