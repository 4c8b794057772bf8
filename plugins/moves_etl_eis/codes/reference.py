"""Serves the code lists in force, built in or imported, and the agency's jurisdiction."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path

import attrs
import click
import polars as pl

from moves_etl import InputError, Reference, option
from moves_etl.domain.codes.lists import FLAGS, FOLDER, built_in, built_in_index, built_in_names, usual_words
from moves_etl_eis.codes import store

ONLY_IMPORTED = ("block", "limits", "pollutant_group", "shape", "tract")


@attrs.frozen(kw_only=True)
class Codes(Reference):
    """EIS code lists: counties, SCCs, pollutants, units and the rest.

    Every built-in list has the columns `code`, `name`, `last_year`, `map_to` (what replaced the code) and `successor`
    (where that chain ends). The table `index` gives each list's `source` and `date`, whether it is `partial`, whether
    it `ages` because EPA adds codes to it every year, and whether it was `imported`. The table `names` has the
    `list`, `code` and `name` of those built-in codes whose own list has no names, and `words` the `list`, `code`
    and usual `word` of some.
    """

    name = "codes"
    directory: Path | None = option(None, "The folder of imported code lists. By default, one in the user's profile.")
    jurisdiction: tuple[str, ...] = option(
        (), "Where the agency may report: states (36 or NY), counties (36109) or tribes (206)."
    )

    def __attrs_post_init__(self) -> None:
        for code in self.jurisdiction:
            _parse_area(code)

    @property
    def folder(self) -> Path:
        return self.directory or Path(click.get_app_dir("moves-etl"), "codes")

    def table(self, name: str) -> pl.DataFrame | None:
        if name == "jurisdiction":
            areas = [_parse_area(code) for code in self.jurisdiction]
            return pl.DataFrame(areas, schema=["kind", "code"], orient="row") if areas else None
        if name == "names":
            return built_in_names()
        if name == "words":
            return usual_words()
        if name == "index":
            return self.index()
        return self._read_list(name)

    def index(self) -> pl.DataFrame:
        """A row for each list in force. An imported list is taken to be whole and current."""
        index = built_in_index().with_columns(imported=False)
        labels = [store.read_label(path) for path in self._find_imported_files().values()]
        flags = {"partial": False, "ages": False, "imported": True}
        entries = [{"list": label.list, "source": label.source, "date": label.date} | flags for label in labels]
        imported = pl.DataFrame(entries, schema=index.schema)
        return pl.concat([imported, index]).unique("list", keep="first").sort("list")

    def version(self) -> str:
        """A digest that changes whenever the lists in force do."""
        built_in_files = [FOLDER / "index.csv", *sorted(FOLDER.glob("lists/*.csv"))]
        digest = hashlib.sha256()
        for path in [*built_in_files, *self._find_imported_files().values()]:
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:16]

    def _read_list(self, name: str) -> pl.DataFrame | None:
        files = self._find_imported_files()
        imported = store.read_rows(files[name]) if name in files else None
        if name not in built_in_index()["list"]:
            return imported
        codes = built_in(name) if imported is None else _merge_imported(built_in(name), imported)
        if name == "pollutant" and "pollutant_group" in files:
            groups = store.read_rows(files["pollutant_group"])
            codes = codes.drop("part_of").join(groups, "code", how="left", maintain_order="left")
        return _add_final_successors(codes)

    def _find_imported_files(self) -> dict[str, Path]:
        if self.directory and not self.directory.is_dir():
            raise InputError(
                f"{self.directory}: there is no such folder of code lists. Correct --codes or "
                "MOVES_ETL_CODES_DIRECTORY, or make the folder with `moves-etl codes import FILE --codes FOLDER`."
            )
        names = sorted([*built_in_index()["list"], *ONLY_IMPORTED])
        paths = {name: store.list_path(self.folder, name) for name in names}
        return {name: path for name, path in paths.items() if path.exists()}


def find_replacements(codes: pl.DataFrame, year: int) -> dict[str, str]:
    """For each code retired before a year, the first along its chain of successors that is valid in that year."""
    next_codes = dict(codes.filter(pl.col("last_year") < year).select("code", "map_to").rows())
    known_codes = set(codes["code"])
    chain_ends = {code: _follow_chain(code, next_codes) for code in next_codes}
    return {code: end for code, end in chain_ends.items() if end and end in known_codes}


def _follow_chain(code: str, next_codes: dict[str, str | None]) -> str | None:
    """The end of a retired code's chain of successors. None if the chain stops at a retired code, or is a circle."""
    current: str | None = code
    visited = set()
    while current is not None and current in next_codes:
        if current in visited:
            return None
        visited.add(current)
        current = next_codes[current]
    return current


def _add_final_successors(codes: pl.DataFrame) -> pl.DataFrame:
    """A chain may end in words that are no code, such as 21040083xx. They still help the reader of a finding."""
    next_codes = dict(codes.drop_nulls("last_year").select("code", "successor").rows())
    chain_ends = [_follow_chain(code, next_codes) if code in next_codes else None for code in codes["code"]]
    return codes.with_columns(map_to="successor", successor=pl.Series(chain_ends, dtype=pl.String))


def _merge_imported(built_in_codes: pl.DataFrame, imported: pl.DataFrame) -> pl.DataFrame:
    """EIS retires codes rather than deleting them, so a code or a column that the export lacks is kept."""
    kept_columns = [column for column in built_in_codes.columns if column not in imported.columns]
    kept_facts = built_in_codes.select("code", *kept_columns, old_name="name", old_successor="successor")
    rows = imported.join(kept_facts, "code", how="left", maintain_order="left").with_columns(
        pl.coalesce("name", "old_name"),
        pl.coalesce("successor", "old_successor"),
        *(pl.col(flag).fill_null(False) for flag in FLAGS if flag in kept_columns),
    )
    kept_codes = built_in_codes.join(imported, "code", how="anti", maintain_order="left")
    return pl.concat([rows.select(built_in_codes.columns), kept_codes])


def _parse_area(text: str) -> tuple[str, str]:
    """The kind and the code of one area of a jurisdiction."""
    code = text.strip().upper()
    states = built_in("state").filter((pl.col("usps") == code) | (pl.col("code") == code.zfill(2)))
    if states.height:
        return "state", states["code"][0]
    if re.fullmatch("[0-9]{3}", code):
        return "tribe", code
    if re.fullmatch("[0-9]{4,5}", code):
        return "county", code.zfill(5)
    if code in built_in("country")["code"]:
        return "country", code
    raise InputError(
        f"--jurisdiction: {text!r} is not a state, county or tribe. Give codes such as NY, 36, 36109 or 206."
    )
