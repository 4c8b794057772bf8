"""The county databases of a package, and the names that EPA gives them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import some

_OPENING = re.compile(r"c(\d{5})y(\d{4})", re.IGNORECASE | re.ASCII)
_WHOLE = re.compile(r"c\d{5}y\d{4}_(?:nr_)?(\d{8})", re.IGNORECASE | re.ASCII)


@attrs.frozen
class CountyDatabase:
    """A row of the table `databases`. Its files are in the folder `part` of `path`, which is a folder or a zip."""

    database: str
    county: str | None
    name: str | None
    year: int | None
    form: str | None
    path: str | None
    part: str | None

    @property
    def root(self) -> Path:
        return Path(self.path or "")

    def epa_name(self, now: datetime) -> str | None:
        """Its name in the package. None where the county or year is unknown, or where its own name says another."""
        if self.county is None or self.year is None:
            return None
        opening, name = f"c{self.county}y{self.year:04}", self.name or ""
        if (stated := _OPENING.match(name)) and stated[0].lower() != opening:
            return None
        whole = _WHOLE.fullmatch(name)
        return name.lower() if whole and _is_date(whole[1]) else f"{opening}_{now:%Y%m%d}"


def databases_in(data: Dataset) -> list[CountyDatabase]:
    columns = list(attrs.fields_dict(CountyDatabase))
    return [CountyDatabase(*row) for row in data.table("databases", *columns).select(columns).iter_rows()]


def _is_date(digits: str) -> bool:
    try:
        date.fromisoformat(digits)
    except ValueError:
        return False
    return True


def require_myisam(databases: Sequence[CountyDatabase]) -> None:
    for database in databases:
        if database.form == "myisam" and database.path:
            if not database.root.exists():
                raise InputError(f"{database.database} has moved, or its path is not UTF-8. Copy it to another folder.")
            continue
        if database.form == "edited":
            raise InputError(
                f"{database.database} was repaired, upgraded or given defaults, and a package holds a database's files "
                "as they are. Write it to MOVES's server first, with -o mysql://..., then name the new folder."
            )
        remedy = (
            "Run FLUSH TABLES on the server, then name the database's folder"
            if database.form == "server"
            else "Load it into MOVES's server with `moves-etl convert SOURCE --to county-database -o mysql://...`, "
            "then name the new folder"
        )
        raise InputError(
            f"{database.database} is not a folder of MyISAM files, which is what EPA takes. {remedy} in the server's "
            "data folder (SELECT @@datadir)."
        )


def package_names(databases: Sequence[CountyDatabase], context: Context) -> dict[str, str]:
    """Each database's name in the package, by its label. There is one database for each county, all of one year."""
    names: dict[str, str] = {}
    counties: dict[str | None, CountyDatabase] = {}
    for database in databases:
        if database.county is None or database.year is None:
            raise InputError(f"{database.database} does not say its county and year. Fill its county and year tables.")
        if (name := database.epa_name(context.now)) is None:
            raise InputError(
                f"{database.database} holds county {database.county} in {database.year}, and its name says otherwise. "
                "Correct the tables, or rename the folder."
            )
        if database.year != databases[0].year:
            raise InputError(
                f"A submission holds one year: {databases[0].database} is of {databases[0].year} and "
                f"{database.database} of {database.year}. Package each year by itself."
            )
        if (first := counties.setdefault(database.county, database)) is not database:
            raise InputError(
                f"{first.database} and {database.database} are both of county {database.county}, and EPA takes one "
                "database for a county. Name only the one to send."
            )
        names[database.database] = name
    return names


def require_jurisdiction(databases: Sequence[CountyDatabase], context: Context) -> None:
    if (areas := context.reference("codes", "jurisdiction")) is None:
        return
    ours = tuple(code for kind, code in areas.select("kind", "code").iter_rows() if kind in ("state", "county"))
    if outside := [database.database for database in databases if not str(database.county).startswith(ours)]:
        raise InputError(f"Outside the jurisdiction: {some(outside)}. Leave them out, or correct --jurisdiction.")


def location_of(databases: Sequence[CountyDatabase], context: Context) -> str:
    """The county of the XML's one Location, which may be any that EIS takes in the state for that year.

    MOVES keeps counties that EIS has retired, such as all of Connecticut's.
    """
    own, year = sorted(str(database.county) for database in databases), databases[0].year
    if (counties := context.reference("codes", "county")) is None:
        return own[0]
    active = sorted(counties.filter((pl.col("last_year") >= year).fill_null(True))["code"])
    for code in (*(code for code in own if code in active), *(code for code in active if code[:2] == own[0][:2])):
        if code not in own:
            context.notice(f"EIS does not take county {own[0]} for {year}, so the XML's one Location is {code}.")
        return str(code)
    raise InputError(
        f"EIS takes no county of the state of {own[0]} for {year}. Check the county, or import newer codes."
    )
