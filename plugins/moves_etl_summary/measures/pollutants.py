"""Finds the pollutant that a user means by a code, a name or a MOVES ID."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from functools import cached_property

import polars as pl

from moves_etl import Context, InputError
from moves_etl.domain.fields import fold
from moves_etl.domain.names import MOVES_PREFIX, list_pollutant_names, moves_pollutants, needs_name, pollutant_name
from moves_etl.domain.parts import CRITERIA
from moves_etl.domain.wording import some
from moves_etl_summary.measures.measure import NAMED_MEASURES, parse_measure

_LEAD = "7439921"
CRITERIA_AND_LEAD = (*CRITERIA, _LEAD)
GASES_OF_MOVES = ("CO2", "CH4", "N2O")
_GREENHOUSE_GASES = (*GASES_OF_MOVES, "SF6", "NF3", "HFC", "PFC")
_TITLES = {"PM25-PRI": "PM2.5", "PM10-PRI": "PM10", "NOX": "NOx", "CO2E": "CO2e", _LEAD: "Lead"}
_EIS_PREFIX = "EIS-"
_MOST_ID_DIGITS = 4


class Pollutants:
    """The pollutants of a summary's cells, and the words for them."""

    def __init__(self, emissions: pl.DataFrame, context: Context) -> None:
        self._emissions = emissions
        self._context = context

    @cached_property
    def present(self) -> set[str]:
        """The codes that the sources have."""
        return set(self._emissions["pollutant"].unique().drop_nulls())

    @cached_property
    def greenhouse_gases(self) -> set[str]:
        """Those that the sources have."""
        gases = set(_GREENHOUSE_GASES)
        code_list = self._context.reference("codes", "pollutant")
        if code_list is not None:
            gases.update(code_list.filter(pl.col("kind").str.contains("GHG"))["code"])
        return self.present & gases

    @cached_property
    def _names(self) -> list[tuple[str, str]]:
        return list_pollutant_names(self._context)

    def find_title(self, code: str) -> str:
        if code in _TITLES:
            return _TITLES[code]
        if not needs_name(code):
            return code
        return next((name for named_code, name in self._names if named_code == code), code)

    def list_titles(self, codes: Iterable[str], most: int = 10) -> str:
        return some(map(self.find_title, sorted(codes)), most)

    def find_code(self, word: str) -> str:
        """The code that a word stands for. Of several, the first that the sources have."""
        text = parse_measure(word) or word.strip().upper()
        if text.startswith(_EIS_PREFIX):
            return text.removeprefix(_EIS_PREFIX)
        codes = self._match_codes(text) or [code for code, name in self._names if fold(name) == fold(word)]
        if not codes:
            raise self._explain_unknown(word)
        if self._is_both_id_and_code(text, codes):
            raise InputError(
                f"{word} is an ID in MOVES and another pollutant's code in EIS. Write MOVES-{text} or EIS-{text}."
            )
        return next((code for code in codes if code in self.present), codes[0])

    def _match_codes(self, text: str) -> list[str]:
        """The code of the text as a MOVES ID, and then the text itself if it is a code."""
        codes = []
        digits = text.removeprefix(MOVES_PREFIX)
        if digits.isascii() and digits.isdecimal() and len(digits) <= _MOST_ID_DIGITS:
            codes_by_id = dict(moves_pollutants()["pollutant_id", "code"].rows())
            codes.append(codes_by_id.get(int(digits), f"{MOVES_PREFIX}{int(digits)}"))
        if text in self.present or any(text == code for code, _ in self._names):
            codes.append(text)
        return codes

    def _is_both_id_and_code(self, text: str, codes: list[str]) -> bool:
        """Whether the sources have one pollutant with this MOVES ID, and another with this EIS code."""
        if not text.isdecimal() or text not in self.present or text == codes[0]:
            return False
        return "pollutant_id" in self._emissions.columns and int(text) in self._emissions["pollutant_id"]

    def _explain_unknown(self, word: str) -> InputError:
        codes = sorted(self.present)
        close_matches = difflib.get_close_matches(
            word, [*NAMED_MEASURES, *codes, *(name for _, name in self._names)], 1
        )
        guess = f"Did you mean {close_matches[0]!r}? " if close_matches else ""
        labeled_codes = [f"{code} ({pollutant_name(code)})" if needs_name(code) else code for code in codes]
        choices = some([*NAMED_MEASURES, *labeled_codes], 40)
        return InputError(f"There is no measure {word!r}. {guess}The sources may give: {choices}.")
