"""Works out which MOVES a county database is for. The checks, the upgrade and the package all ask here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import attrs
import polars as pl

from moves_etl import Dataset
from moves_etl_county.database.audit_log import read_logged_versions
from moves_etl_county.database.shape import DATABASE

OLDEST_AGE = {4: 30, 5: 40, 6: 40}
FIRST_MODEL_YEAR = {4: 1960, 5: 1950, 6: 1950}
AGE_TABLE = "sourcetypeagedistribution"
# The column of each range's first year, in the tables whose ranges must begin with MOVES's own first model year.
_COMPLETE_RANGES = {
    "hotellingactivitydistribution": "beginModelYearID",
    "idlemodelyeargrouping": "minModelYearID",
    "totalidlefraction": "minModelYearID",
}
RANGE_START_COLUMNS = _COMPLETE_RANGES | {"imcoverage": "begModelYearID"}
_MODEL_YEAR_COLUMNS = RANGE_START_COLUMNS | {"avft": "modelYearID"}


@attrs.frozen
class MovesVersion:
    """The version that the user `stated`, and the `signs` of each version: by table, what it shows in words.

    A sign is something that the other version cannot use. `hint_of_moves5` is less, and counts where there is no sign.
    MOVES6's tables are like MOVES5's, so both come under 5. Only the version `logged` in the audit log parts them.
    """

    stated: int | None
    signs: Mapping[int, Mapping[str, str]]
    hint_of_moves5: str | None = None
    logged: int | None = None

    @property
    def number(self) -> int:
        """The version whose rules apply."""
        return self.stated or self.by_log or self.by_tables

    @property
    def proven(self) -> int | None:
        """The version where it is no guess."""
        return self.stated or self.by_log or (4 if self.is_sure and self.by_tables == 4 else None)

    @property
    def by_log(self) -> int | None:
        """The version in the audit log, unless a table shows otherwise."""
        other_layout = 5 if self.logged == 4 else 4
        return None if self.signs[other_layout] else self.logged

    @property
    def by_tables(self) -> int:
        """The likeliest version by the tables alone. Where they show both, the age distribution decides."""
        if self.signs[4] and (not self.signs[5] or AGE_TABLE in self.signs[4]):
            return 4
        return 5

    @property
    def is_sure(self) -> bool:
        """Whether it is known to be MOVES4's, or known to be of a later version."""
        if self.stated or self.by_log:
            return True
        if self.signs[4]:
            return not self.signs[5]
        return bool(self.signs[5] or self.hint_of_moves5)

    @property
    def is_contradicted(self) -> bool:
        """Whether the tables show only another layout than that of the stated version."""
        return self.stated is not None and not self.signs[min(self.stated, 5)] and any(self.signs.values())

    def first_sign(self, version: int) -> str:
        return next(iter(self.signs[version].values()))

    def explain(self) -> str:
        """The evidence for the version, or the reason for the doubt."""
        if self.stated:
            return f"--moves-version is {self.stated}"
        if self.by_log:
            return f"its audit log names MOVES{self.by_log}"
        if shown := [self.first_sign(version) for version in (4, 5) if self.signs[version]]:
            return ", but ".join(shown)
        return self.hint_of_moves5 or "it has no ages or ranges of model years that tell"


def infer_versions(data: Dataset, *, skip_derived: bool = False) -> dict[str, MovesVersion]:
    """The version of each database, by its label. With `skip_derived`, the tables that we filled in do not count."""
    skipped: set[tuple[str, str]] = set()
    if skip_derived:
        layout = data.table("layout", DATABASE, "table", "derived")
        skipped = {
            (database, table) for database, table, derived in layout[DATABASE, "table", "derived"].rows() if derived
        }
    tables_with_ages = [table for table, rows in data.tables.items() if "ageID" in rows.columns]
    tables_with_ages.sort(key=lambda table: (table != AGE_TABLE, table))
    oldest_ages = _aggregate(data, [(table, pl.max("ageID")) for table in tables_with_ages], skipped)
    first_years = _aggregate(data, [(table, pl.min(column)) for table, column in _MODEL_YEAR_COLUMNS.items()], skipped)
    databases = data.table("databases", DATABASE, "year", "moves_version")
    logged = read_logged_versions(data)
    return {
        database: _judge_database(stated, logged.get(database), year, oldest_ages[database], first_years[database])
        for database, year, stated in databases[DATABASE, "year", "moves_version"].rows()
    }


def _aggregate(
    data: Dataset, figures: Iterable[tuple[str, pl.Expr]], skipped: set[tuple[str, str]]
) -> defaultdict[str, dict[str, int]]:
    """By database and then by table, the value of that table's figure."""
    values: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for table, figure in figures:
        rows = data.table(table)
        if rows.is_empty() or figure.meta.output_name() not in rows.columns:
            continue
        for database, value in rows.group_by(DATABASE).agg(figure).drop_nulls().rows():
            if (database, table) not in skipped:
                values[database][table] = value
    return values


def _judge_database(
    stated: int | None,
    logged: int | None,
    year: int | None,
    oldest_ages: Mapping[str, int],
    first_years: Mapping[str, int],
) -> MovesVersion:
    signs: dict[int, dict[str, str]] = {4: {}, 5: {}}
    for version, table, words in _find_signs(oldest_ages, first_years):
        signs[version][table] = words
    hint = None
    avft_start = first_years.get("avft")
    if avft_start and avft_start != FIRST_MODEL_YEAR[4] and avft_start + OLDEST_AGE[5] == year:
        hint = f"the model years of avft begin in {avft_start}, {OLDEST_AGE[5]} years back"
    return MovesVersion(int(stated) if stated else None, signs, hint, logged)


def _find_signs(oldest_ages: Mapping[str, int], first_years: Mapping[str, int]) -> Iterator[tuple[int, str, str]]:
    """Model years from 1960 in avft or imcoverage are no sign of MOVES4, since MOVES5 takes them too."""
    for table, age in oldest_ages.items():
        if age == OLDEST_AGE[4]:
            yield 4, table, f"the ages of {table} end at {age}"
        elif age > OLDEST_AGE[4]:
            yield 5, table, f"the ages of {table} reach {age}"
    for table, year in first_years.items():
        words = f"the model years of {table} begin in {year}"
        if year == FIRST_MODEL_YEAR[4] and table in _COMPLETE_RANGES:
            yield 4, table, words
        elif year == FIRST_MODEL_YEAR[5]:
            yield 5, table, words
