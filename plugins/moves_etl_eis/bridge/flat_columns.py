"""Makes sense of the headings of a flat table: an agency's own words, and perhaps a column for each pollutant."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import pairwise

import attrs

from moves_etl import FIELDS, Field, Table
from moves_etl.domain.codes.words import AmbiguousError, code_of, parse_unit_and_time
from moves_etl.domain.fields import fold
from moves_etl.domain.plugin_dimensions import Dimension, declared_dimensions
from moves_etl.domain.quantities import measure_of
from moves_etl.tables.declared.headings import MAX_HEADING, USUAL_HEADINGS, split_unit
from moves_etl.tables.declared.remarks import find_similar_pollutant
from moves_etl_eis.bridge.sheets import AREA_FIELDS, NEEDED_FIELDS, fields_by_heading, find_fields, has_bridge_headings

_USUAL_WORDS = {
    **{name: USUAL_HEADINGS[name] for name in ("county", "scc", "pollutant", "year")},
    "tribe": "tribalname tribename",
    "emissions": "emission amount annual annualemissions",
    "unit": "units uom emissionsuom emissionuom emissionsunit emissionsunits emissionunit emissionunits",
    "period": "reportingperiod",
    "activity": "throughput",
    "activity_unit": "activityunits throughputunit throughputunits",
}
SYNONYMS = {word: field for field, words in _USUAL_WORDS.items() for word in words.split()}
_LABEL_HEADINGS = ("state", "sector")  # beside the usual words these hold names, not MOVES's IDs
_NEI_HEADINGS = {"pollutantcd", "fipscode", "tribalname"}  # beside `total emissions`, they mark a download of the NEI


@attrs.frozen
class AmountColumn:
    """A column of emissions, with what its heading says of them. `time` is year or day.

    `error` says why a heading that is meant to name a pollutant cannot be used.
    """

    heading: str
    pollutant: str | None = None
    unit: str | None = None
    time: str | None = None
    error: str | None = None

    @property
    def names_a_pollutant(self) -> bool:
        return bool(self.pollutant or self.error)


@attrs.frozen
class FlatColumns:
    """A flat table's `fields` by heading, its `amounts`, and the `labels`, which only give the name of a code."""

    fields: Mapping[str, Field]
    amounts: tuple[AmountColumn, ...]
    labels: tuple[str, ...]
    is_nei_download: bool

    @property
    def field_names(self) -> set[str]:
        """The fields that its records will have. Any area counts as `county`."""
        names = {field.name for field in self.fields.values()}
        if self.amounts:
            names.add("emissions")
        if any(amount.names_a_pollutant for amount in self.amounts):
            names.add("pollutant")
        return _count_area_as_county(names)


def _count_area_as_county(names: set[str]) -> set[str]:
    return names | {"county"} if names.intersection(AREA_FIELDS) else names


def _has_field(fields: Mapping[str, Field], name: str) -> bool:
    return any(field.name == name for field in fields.values())


def interpret_headings(headings: tuple[str, ...]) -> FlatColumns:
    return _interpret_headings(headings, tuple(declared_dimensions().values()))


@cache
def _interpret_headings(headings: tuple[str, ...], dimensions: tuple[Dimension, ...]) -> FlatColumns:
    """The job's dimensions are headings too, so the result is kept for each set of them."""
    folded_headings = set(map(fold, headings))
    is_nei_download = "totalemissions" in folded_headings and not folded_headings.isdisjoint(_NEI_HEADINGS)
    fields, labels = _match_headings(headings)
    if is_nei_download:
        labels += [heading for heading in headings if heading not in fields or fold(heading) in _LABEL_HEADINGS]
    total_headings = [heading for heading, field in fields.items() if field.name == "emissions"]
    fields = {heading: field for heading, field in fields.items() if heading not in (*total_headings, *labels)}
    amounts = _parse_amount_headings(total_headings, is_total=True)
    if not amounts:
        other_headings = [heading for heading in headings if heading and heading not in (*fields, *labels)]
        candidates = _parse_amount_headings(other_headings, is_total=False)
        # With no column of pollutants, each column of amounts must name one. With such a column, none may.
        needs_pollutant = not _has_field(fields, "pollutant")
        amounts = [amount for amount in candidates if amount.names_a_pollutant == needs_pollutant]
    return FlatColumns(fields, tuple(amounts), tuple(dict.fromkeys(labels)), is_nei_download)


def _match_headings(headings: Sequence[str]) -> tuple[dict[str, Field], list[str]]:
    """The field of each heading that is known, and the headings among them that turn out to be labels.

    A synonym counts where no other column gives its field. `County` gives way to one such as `FIPS`, as it then
    holds the names.
    """
    known_fields = fields_by_heading("Emissions")
    fields = {heading: known_fields[fold(heading)] for heading in headings if fold(heading) in known_fields}
    labels = []
    for heading in headings:
        name = SYNONYMS.get(fold(heading))
        if name is None or heading in fields:
            continue
        rivals = [other for other, field in fields.items() if field.name == name]
        if [fold(rival) for rival in rivals] in ([], ["county"]):
            labels += rivals
            labels += [other for other in fields if fold(other) in _LABEL_HEADINGS]
            fields[heading] = FIELDS[name]
    code_fields = {heading: field for heading, field in fields.items() if heading not in labels}
    return fields | _match_by_context(headings, code_fields), labels


def _match_by_context(headings: Sequence[str], fields: Mapping[str, Field]) -> dict[str, Field]:
    """Names of counties where there are no codes, codes of states, and the `Units` that follow `Throughput`."""
    matches: dict[str, Field] = {}
    for word, name in (("countyname", "county"), ("statefips", "state")):
        if not _has_field(fields, name):
            matches |= {heading: FIELDS[name] for heading in headings if fold(heading) == word}
    if not _has_field(fields, "activity_unit"):
        for previous, heading in pairwise(headings):
            follows_activity = previous in fields and fields[previous].name == "activity"
            if follows_activity and fold(heading) in ("unit", "units", "uom"):
                matches[heading] = FIELDS["activity_unit"]
    return matches


def _parse_amount_headings(headings: Collection[str], *, is_total: bool) -> list[AmountColumn]:
    amounts = [_parse_amount_heading(heading, is_total) for heading in headings if len(heading) <= MAX_HEADING]
    return [amount for amount in amounts if amount]


def _parse_amount_heading(heading: str, is_total: bool) -> AmountColumn | None:
    """Such as `NOx (tpy)`, `PM2.5`, `CO_tons` or `Annual emissions (lbs)`. None for a column of something else.

    The heading is tried as a name alone, as a name and a unit, and as a unit alone.
    """
    if is_total:
        return AmountColumn(heading, time=_find_time_in_name(heading))
    for name, unit_text in [(heading, ""), *split_unit(heading), ("", heading)]:
        try:
            if amount := _parse_name_and_unit(heading, name, unit_text):
                return amount
        except AmbiguousError as error:
            is_unit_alone = not name and unit_text == heading
            if not is_unit_alone:
                return AmountColumn(heading, error=str(error))
    return None


def _parse_name_and_unit(heading: str, name: str, unit_text: str) -> AmountColumn | None:
    unit, time = None, None
    if unit_text:
        unit, time = parse_unit_and_time(unit_text)
        if unit is None or measure_of(unit).kind != "mass":
            return None
        if SYNONYMS.get(fold(name), fold(name)) in ("emissions", "totalemissions", ""):
            return AmountColumn(heading, None, unit, time or _find_time_in_name(name))
    if pollutant := code_of("pollutant", name):
        return AmountColumn(heading, pollutant, unit, time)
    has_unit_in_brackets = unicodedata.normalize("NFKC", heading).endswith((f"{unit_text})", f"{unit_text}]"))
    if name and unit_text and has_unit_in_brackets:
        nearest = find_similar_pollutant(name)
        hint = f"Did you mean {nearest!r}?" if nearest else "`moves-etl codes search TEXT` finds its code."
        return AmountColumn(heading, error=f"{name!r} is no pollutant. {hint}")
    return None


def _find_time_in_name(name: str) -> str | None:
    return "year" if fold(name).startswith("annual") else None


def holds_emissions(table: Table) -> bool:
    """A table with a column for each pollutant counts only if it also has a county and an SCC."""
    columns = interpret_headings(tuple(table.columns))
    needed = ("pollutant", "emissions") if _has_field(columns.fields, "pollutant") else NEEDED_FIELDS
    return columns.field_names.issuperset(needed)


def is_flat_table(table: Table) -> bool:
    """Any table of emissions but one under the Bridge Tool's names, which is checked as it stands."""
    columns = interpret_headings(tuple(table.columns))
    if not has_bridge_headings(table) or columns.labels:
        return True
    under_bridge_names = _count_area_as_county(find_fields(table, "Emissions"))
    under_other_names = columns.field_names - under_bridge_names
    return not under_other_names.isdisjoint({*NEEDED_FIELDS, "unit", "period"})


def describe_missing_columns(table: Table) -> tuple[int, str]:
    """How many of the needed columns a table has, and words for what it lacks."""
    field_names = interpret_headings(tuple(table.columns)).field_names
    missing = [name for name in NEEDED_FIELDS if name not in field_names]
    return len(NEEDED_FIELDS) - len(missing), f"a table of emissions, but {table.label} lacks {' and '.join(missing)}."
