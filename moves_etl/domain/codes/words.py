"""The words that people write for pollutants, periods and units, and the EIS codes that they stand for."""

from __future__ import annotations

import re
from functools import cache

from moves_etl.domain.codes.lists import built_in, usual_words
from moves_etl.domain.fields import fold


class AmbiguousError(ValueError):
    """A word that could be several codes. The message lists them."""


# The folded words for a thousand and a million of a unit. Folded, 10^3 is 103.
_MULTIPLES = {"E3": r"1000|thousands?(?:of)?|103|1e3|e3", "E6": r"1000000|millions?(?:of)?|106|1e6|e6"}
_AMBIGUOUS_WORDS = {
    "pollutant": {
        **dict.fromkeys(("pm", "particulate", "particulates", "particulatematter", "tsp"), "PM10-PRI or PM25-PRI"),
        **dict.fromkeys(("hc", "thc", "tog", "rog", "hydrocarbons"), "VOC, once it is converted to that"),
        "sox": "SO2",
    },
    "unit": {
        **dict.fromkeys(("mt", "t"), "TON for short tons, MEGAGRAM for metric tons, or E3TON for thousands"),
        "mg": "MILLIGRM or MEGAGRAM",
        "mgal": "E3GAL for thousands or E6GAL for millions",
        "mbtu": "E6BTU for millions, with thousands converted",
    },
    "period": {"summer": "5MN for the ozone season or O3D for one of its days", "daily": "O3D for an ozone-season day"},
}
_UNIT_PER_TIME = re.compile(r"(?i)(?P<unit>.*?)\s*(?:/|[\s_]per[\s_])\s*(?P<time>yr|year|y|day|d)\.?")
_ABBREVIATED_RATES = {"tpy": "ton/yr", "tpd": "ton/day"}


@cache
def code_of(kind: str, text: str) -> str | None:
    """The code of the `pollutant`, `period` or `unit` that a text stands for, or None for an unknown one."""
    if text in _list_codes(kind):
        return text
    word = fold(text)
    if word in _AMBIGUOUS_WORDS[kind]:
        raise AmbiguousError(f"{text!r} could be more than one {kind}. Write {_AMBIGUOUS_WORDS[kind][word]}.")
    codes = _index_codes_by_word(kind).get(word, [])
    if len(codes) > 1:
        raise AmbiguousError(f"{text!r} could be more than one {kind}. Write {' or '.join(codes)}.")
    if codes:
        return codes[0]
    in_capitals = text.strip().upper()
    if in_capitals in _list_codes(kind):
        return in_capitals
    return _parse_multiple_of_unit(word) if kind == "unit" else None


def parse_unit_and_time(text: str) -> tuple[str | None, str | None]:
    """Split a unit such as `lbs/yr` into its code and `year` or `day`. The time is None if the text names none."""
    spelled_out = _ABBREVIATED_RATES.get(fold(text), text)
    rate = _UNIT_PER_TIME.fullmatch(spelled_out.strip())
    if not rate:
        return code_of("unit", text), None
    time = "day" if rate["time"].lower().startswith("d") else "year"
    return code_of("unit", rate["unit"]), time


def _parse_multiple_of_unit(word: str) -> str | None:
    """E3GAL for `thousandgallons`, if EIS has such a unit."""
    for prefix, prefix_words in _MULTIPLES.items():
        match = re.fullmatch(f"(?:{prefix_words})(?P<unit>.+)", word)
        base_units = _index_codes_by_word("unit").get(match["unit"]) if match else None
        if base_units:
            code = prefix + base_units[0]
            return code if code in _list_codes("unit") else None
    return None


@cache
def _index_codes_by_word(kind: str) -> dict[str, list[str]]:
    """The codes that each folded word may mean. A usual word outranks a code, and that an active code's name.

    Units go by their usual words alone, since folding would confuse them.
    """
    codes_by_word: dict[str, list[str]] = {}
    if kind != "unit":
        for code, name, last_year in built_in(kind)["code", "name", "last_year"].rows():
            if name and not last_year:
                codes_by_word.setdefault(fold(name), []).append(code)
        for code in built_in(kind)["code"]:
            codes_by_word[fold(code)] = [code]
    for word, code in usual_words().filter(list=kind)["word", "code"].rows():
        codes_by_word[word] = [code]
    return codes_by_word


@cache
def _list_codes(kind: str) -> frozenset[str]:
    return frozenset(built_in(kind)["code"])
