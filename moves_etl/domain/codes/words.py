"""The words that people write for pollutants, periods and units, and the EIS codes that they stand for."""

from __future__ import annotations

import re
from functools import cache

from moves_etl.domain.codes.lists import built_in, usual_words
from moves_etl.domain.fields import fold


class AmbiguousError(ValueError):
    """A word that could be several codes. Its text asks for one of them."""


_MULTIPLES = {"E3": r"1000|thousands?(?:of)?|103|1e3|e3", "E6": r"1000000|millions?(?:of)?|106|1e6|e6"}
_CHOICES = {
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
_RATE = re.compile(r"(?i)(.*?)\s*(?:/|[\s_]per[\s_])\s*(yr|year|y|day|d)\.?")
_RATES = {"tpy": "ton/yr", "tpd": "ton/day"}


@cache
def _codes(kind: str) -> dict[str, list[str]]:
    """By folded word. A code comes before a usual word, and that before an active code's name in EIS."""
    listed, named = built_in(kind), dict[str, list[str]]()
    for code, name, last_year in listed["code", "name", "last_year"].rows():
        if name and not last_year and kind != "unit":
            named.setdefault(fold(name), []).append(code)
    named |= {fold(code): [code] for code in listed["code"] if kind != "unit"}
    return named | {word: [code] for word, code in usual_words().filter(list=kind)["word", "code"].rows()}


@cache
def _listed(kind: str) -> frozenset[str]:
    return frozenset(built_in(kind)["code"])


@cache
def code_of(kind: str, text: str) -> str | None:
    """The `pollutant`, `period` or `unit` that a text stands for, or None for an unknown one."""
    word, listed = fold(text), _listed(kind)
    if text in listed:
        return text
    if word in _CHOICES[kind]:
        raise AmbiguousError(f"{text!r} could be more than one {kind}. Write {_CHOICES[kind][word]}.")
    if len(codes := _codes(kind).get(word, [])) > 1:
        raise AmbiguousError(f"{text!r} could be more than one {kind}. Write {' or '.join(codes)}.")
    if codes or (codes := [code for code in [text.strip().upper()] if code in listed]):
        return codes[0]
    for prefix, words in _MULTIPLES.items() if kind == "unit" else ():
        if (rest := re.fullmatch(f"(?:{words})(.+)", word)) and (base := _codes(kind).get(rest[1])):
            return prefix + base[0] if prefix + base[0] in listed else None
    return None


def unit_and_time(text: str) -> tuple[str | None, str | None]:
    """A unit such as `lbs/yr`, as its code and `year` or `day` if it says one."""
    if rate := _RATE.fullmatch(_RATES.get(fold(text), text).strip()):
        return code_of("unit", rate[1]), "day" if rate[2].lower().startswith("d") else "year"
    return code_of("unit", text), None
