"""Turns an agency's road types, vehicle classes and fuels into MOVES's IDs: by its crosswalk, or by MOVES's names."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import polars as pl

from moves_etl import Context, InputError, read_table
from moves_etl.domain import catalog
from moves_etl.domain.fields import fold
from moves_etl.domain.vehicles import HPMS_CLASSES, ON_ROADS, ROADS, SOURCE_TYPES
from moves_etl.domain.wording import in_words
from moves_etl.tables.declared.rows import refuse_row
from moves_etl_county.checks.rules.fractions import ROUNDING
from moves_etl_county.prepare.tables import CROSSWALK

_NONE = "none"  # in a crosswalk, for what MOVES has no ID for
_TABLES = ("links", "registrations", "vmt")
_COLUMNS = ("road_type", "vehicle_class", "source_type", "fuel")
_FUEL_WORDS = {
    "gasoline": 1, "gas": 1, "diesel": 2, "cng": 3, "lpg": 4, "e85": 5, "flexfuel": 5, "electricity": 9, "electric": 9,
    "ev": 9,
}  # fmt: skip


class Kind(NamedTuple):
    """The `ids` that a column may hold, by each folded spelling, and `advice` for any other text."""

    ids: Mapping[str, int]
    advice: str


def _spell_ids(ids: Collection[int], *names: Mapping[int, str]) -> dict[str, int]:
    spellings = {fold(name): id for listing in names for id, name in listing.items() if id in ids}
    return spellings | {str(id): id for id in ids}


ROAD_TYPE = Kind(
    _spell_ids(ON_ROADS, ROADS, catalog.names("roadTypeID")),
    "MOVES's road types are 2 to 5. Off-network, 1, has no miles: give local roads and connectors 3 or 5",
)
SOURCE_TYPE = Kind(
    _spell_ids(SOURCE_TYPES, SOURCE_TYPES, catalog.names("sourceTypeID")),
    f"MOVES's source types are {in_words(map(str, SOURCE_TYPES))}",
)
HPMS_CLASS = Kind(
    _spell_ids(set(HPMS_CLASSES.values()), catalog.names("HPMSVtypeID")),
    "MOVES's HPMS classes are 10, 25, 40, 50 and 60, of which 25 holds HPMS's 20 and 30",
)
VEHICLE = Kind({**HPMS_CLASS.ids, **SOURCE_TYPE.ids}, f"{HPMS_CLASS.advice}. {SOURCE_TYPE.advice}")
FUEL = Kind(
    _spell_ids(set(_FUEL_WORDS.values()), catalog.names("fuelTypeID")) | _FUEL_WORDS,
    "MOVES's fuels are 1 gasoline, 2 diesel, 3 CNG, 5 E85 and 9 electricity",
)


class _Target(NamedTuple):
    """One of the IDs that a code becomes. Its `share` is None where the crosswalk lists several and gives none."""

    id: int | None
    share: float | None


@attrs.frozen(eq=False)
class Crosswalk:
    rules: pl.DataFrame | None = None

    def translate(
        self, rows: pl.DataFrame, table: str, column: str, kind: Kind, amounts: Sequence[str], *, spreads: bool = False
    ) -> pl.DataFrame:
        """The rows with MOVES's IDs in the column, and their `amounts` split where a code becomes several.

        Where it `spreads`, a code may stand for several IDs with no shares, as long as no other code becomes those.
        A row of `none` is marked as `dropped`, except that a vehicle with no fuel of MOVES's is still a vehicle.
        """
        targets = self._find_targets(rows, table, column, kind)
        _refuse_unshared(targets, rows, column, spreads)
        lookup = pl.DataFrame(
            [
                (text, target.id, 1 / len(choices) if target.share is None else target.share)
                for text, choices in targets.items()
                for target in choices
            ],
            {column: pl.String, "id": pl.Int64, "part": pl.Float64},
            orient="row",
        )
        rows = rows.join(lookup, on=column, how="left", maintain_order="left_right")
        if kind is not FUEL:
            is_none = pl.col(column).is_not_null() & pl.col("id").is_null()
            reason = pl.when(is_none).then(pl.lit(f"the crosswalk gives its {column} as {_NONE}"))
            rows = rows.with_columns(dropped=pl.coalesce("dropped", reason))
        rows = rows.with_columns(pl.col(amounts) * pl.col("part").fill_null(1.0), pl.col("id").alias(column))
        return rows.drop("id", "part")

    def _find_targets(self, rows: pl.DataFrame, table: str, column: str, kind: Kind) -> dict[str, list[_Target]]:
        rules = self._group_rules(table, column)
        first_rows = rows.drop_nulls(column).unique(column, keep="first", maintain_order=True)
        is_crosswalked = any(_normalize(text) in rules for text in first_rows[column])
        targets = {}
        for text, source, line in first_rows[column, "source", "line"].rows():
            code = _normalize(text)
            if code in rules:
                targets[text] = _read_targets(rules[code], table, kind)
            elif is_crosswalked and code.isdecimal():  # the agency's own 4 need not be MOVES's 4
                raise InputError(
                    f"{source}:{line}: the crosswalk has other codes of {column}, but not {text}. Add a row for it, "
                    f"with `to` as {_NONE} to leave it out. If those rules are for another table, name it in a column "
                    "`table`."
                )
            elif (id := _look_up(text, kind)) is not None:
                targets[text] = [_Target(id, 1.0)]
            else:
                raise InputError(
                    f"{source}:{line}: {column} is {text!r}. {kind.advice}. Correct it, or map it with --crosswalk."
                )
        return targets

    def _group_rules(self, table: str, column: str) -> dict[str, pl.DataFrame]:
        if self.rules is None:
            return {}
        rules = self.rules.filter(pl.col("table").fill_null(table) == table, column=column)
        return {str(code): part for (code,), part in rules.partition_by("from", as_dict=True).items()}


def read_crosswalk(path: Path | None, context: Context) -> Crosswalk:
    if path is None:
        return Crosswalk()
    rules = read_table(path, CROSSWALK, context=context)
    rules = rules.with_columns(
        pl.col("table", "column").str.to_lowercase().str.replace_all(" ", "_"),
        pl.Series("from", [_normalize(text) for text in rules["from"]]),
    )
    refuse_row(rules, ~pl.col("table").is_in(_TABLES), f"table is {{table!r}}. Write one of {', '.join(_TABLES)}.")
    refuse_row(rules, ~pl.col("column").is_in(_COLUMNS), f"column is {{column!r}}. Write one of {', '.join(_COLUMNS)}.")
    return Crosswalk(rules)


def _normalize(text: str) -> str:
    """Excel drops the zero of 01, in one file and perhaps not in the other."""
    return str(int(text)) if text.isdecimal() else text.casefold()


def _look_up(text: str, kind: Kind) -> int | None:
    """A name is folded, but not a number, or 2.5 would be 25."""
    is_name = any(character.isalpha() for character in text)
    return kind.ids.get(fold(text) if is_name else _normalize(text))


def _read_targets(rules: pl.DataFrame, table: str, kind: Kind) -> list[_Target]:
    """What one code becomes."""
    ids = []
    for text, source, line in rules["to", "source", "line"].rows():
        ids.append(_look_up(text, kind))
        if ids[-1] is None and fold(text) != _NONE:
            raise InputError(f"{source}:{line}: `to` is {text!r}, which the {table} cannot have. {kind.advice}.")
    shares = rules["share"]
    if not shares.count():
        return [_Target(id, 1.0 if len(ids) == 1 else None) for id in ids]
    total = float(shares.sum())
    if shares.has_nulls() or abs(total - 1) > ROUNDING:
        raise InputError(
            f"{rules['source'][0]}:{rules['line'][0]}: the shares of {rules['from'][0]} sum to {total:g}. "
            "Give each of its rows a share, so that they sum to 1."
        )
    return [_Target(id, share / total) for id, share in zip(ids, shares, strict=True)]


def _refuse_unshared(targets: Mapping[str, Sequence[_Target]], rows: pl.DataFrame, column: str, spreads: bool) -> None:
    for text, choices in targets.items():
        if choices[0].share is not None:
            continue
        ids = {target.id for target in choices}
        other_sets = [{target.id for target in other} for other in targets.values() if other != choices]
        if not spreads or None in ids or any(ids & other_ids for other_ids in other_sets):
            raise InputError(
                f"{rows['source'][0]}: the crosswalk makes {column} {text} into {len(choices)} codes, and does not say "
                "how much goes to each. Give those rows a share."
            )
