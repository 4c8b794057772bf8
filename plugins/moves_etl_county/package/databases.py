"""The county databases of a package: which may go into one, and under which names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import attrs
import polars as pl

from moves_etl import Context, Dataset, InputError
from moves_etl.domain.wording import some
from moves_etl_county.database.names import NAME_START, is_epa_name, make_epa_name
from moves_etl_county.database.shape import EDITED


@attrs.frozen
class CountyDatabase:
    """A row of the table `databases`. Its files are in the folder `part` of `path`, which is a folder or a zip."""

    label: str
    county: str | None
    name: str | None
    year: int | None
    form: str | None
    path: str | None
    part: str | None

    @property
    def root(self) -> Path:
        return Path(self.path or "")

    def choose_name(self, now: datetime) -> str | None:
        """Its name in the package. None where the county or year is unknown, or where its own name says another."""
        if self.county is None or self.year is None:
            return None
        own_name = (self.name or "").lower()
        in_name = NAME_START.match(own_name)
        if in_name and (in_name["county"] != self.county or int(in_name["year"]) != self.year):
            return None
        return own_name if is_epa_name(own_name) else make_epa_name(self.county, self.year, now)


def list_databases(data: Dataset) -> list[CountyDatabase]:
    columns = ["database", "county", "name", "year", "form", "path", "part"]
    return [CountyDatabase(*row) for row in data.table("databases", *columns).select(columns).iter_rows()]


def refuse_unless_myisam(database: CountyDatabase) -> None:
    if database.form == "myisam" and database.path:
        if not database.root.exists():
            raise InputError(f"{database.label} has moved, or its path is not UTF-8. Copy it to another folder.")
        return
    if database.form == EDITED:
        raise InputError(
            f"{database.label} was prepared, repaired, upgraded or given defaults, and a package holds a database's "
            "files as they are. Write it to MOVES's server first, with -o mysql://..., then name the new folder."
        )
    if database.form == "server":
        remedy = "Run FLUSH TABLES on the server, then name the database's folder"
    else:
        remedy = (
            "Load it into MOVES's server with `moves-etl convert SOURCE --to county-database -o mysql://...`, "
            "then name the new folder"
        )
    raise InputError(
        f"{database.label} is not a folder of MyISAM files, which is what EPA takes. {remedy} in the server's "
        "data folder (SELECT @@datadir)."
    )


def name_databases(databases: Sequence[CountyDatabase], now: datetime) -> dict[str, str]:
    """Each database's name in the package, by its label. There is one database for each county, all of one year."""
    names: dict[str, str] = {}
    labels_by_county: dict[str, str] = {}
    first = databases[0]
    for database in databases:
        if database.county is None or database.year is None:
            raise InputError(f"{database.label} does not say its county and year. Fill its county and year tables.")
        name = database.choose_name(now)
        if name is None:
            raise InputError(
                f"{database.label} holds county {database.county} in {database.year}, and its name says otherwise. "
                "Correct the tables, or rename the folder."
            )
        if database.year != first.year:
            raise InputError(
                f"A submission holds one year: {first.label} is of {first.year} and {database.label} of "
                f"{database.year}. Package each year by itself."
            )
        if database.county in labels_by_county:
            raise InputError(
                f"{labels_by_county[database.county]} and {database.label} are both of county {database.county}, and "
                "EPA takes one database for a county. Name only the one to send."
            )
        labels_by_county[database.county] = database.label
        names[database.label] = name
    return names


def name_model_version(versions: Mapping[str, int | None], asked_name: str | None) -> str:
    """The header's model version. `versions` has each database's by its label, or None where nothing proves one."""
    proven = sorted({version for version in versions.values() if version})
    names = " and ".join(f"MOVES{version}" for version in proven)
    if asked_name:
        asked = re.match(r"(?i)MOVES ?(\d)(?!\d)", asked_name)
        if asked and proven and int(asked[1]) not in proven:
            raise InputError(f"The databases are for {names}, not {asked_name}. Correct or leave out model_version.")
        return asked_name
    if len(proven) > 1:
        raise InputError(
            f"The databases are for {names}, and a package names one model version. "
            f"Convert the older ones with --transform upgrade --moves-version {proven[-1]}."
        )
    if unproven := [label for label, version in versions.items() if version is None]:
        raise InputError(
            f"A package names its version of MOVES, and nothing shows that of {some(unproven)}: MOVES5's and MOVES6's "
            "databases look alike. Pass --moves-version 5 or 6, or set moves_version in the pipeline's [[read]]."
        )
    return names


def refuse_outside_jurisdiction(databases: Sequence[CountyDatabase], context: Context) -> None:
    areas = context.reference("codes", "jurisdiction")
    if areas is None:
        return
    prefixes = tuple(areas.filter(pl.col("kind").is_in(["state", "county"]))["code"])
    if outside := [database.label for database in databases if not str(database.county).startswith(prefixes)]:
        raise InputError(f"Outside the jurisdiction: {some(outside)}. Leave them out, or correct --jurisdiction.")


def choose_location(databases: Sequence[CountyDatabase], context: Context) -> str:
    """The county of the XML's one Location, which may be any that EIS takes in the state for that year.

    MOVES keeps counties that EIS has retired, such as all of Connecticut's.
    """
    counties, year = sorted(str(database.county) for database in databases), databases[0].year
    listed = context.reference("codes", "county")
    if listed is None:
        return counties[0]
    active_codes = set(listed.filter((pl.col("last_year") >= year).fill_null(True))["code"])
    if active_counties := active_codes.intersection(counties):
        return str(min(active_counties))
    state = counties[0][:2]
    if in_state := [str(code) for code in active_codes if code.startswith(state)]:
        context.notice(
            f"EIS does not take county {counties[0]} for {year}, so the XML's one Location is {min(in_state)}."
        )
        return min(in_state)
    raise InputError(
        f"EIS takes no county of the state of {counties[0]} for {year}. Check the county, or import newer codes."
    )
