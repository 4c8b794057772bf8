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
            _area(code)

    @property
    def folder(self) -> Path:
        return self.directory or Path(click.get_app_dir("moves-etl"), "codes")

    def table(self, name: str) -> pl.DataFrame | None:
        if name == "jurisdiction":
            areas = [_area(code) for code in self.jurisdiction]
            return pl.DataFrame(areas, schema=["kind", "code"], orient="row") if areas else None
        if name == "names":
            return built_in_names()
        if name == "words":
            return usual_words()
        files = self._files()
        if name == "index":
            return _index_with([store.read_label(path) for path in files.values()])
        imported = store.read_rows(files[name]) if name in files else None
        if name not in built_in_index()["list"]:
            return imported
        codes = built_in(name) if imported is None else _overlaid(built_in(name), imported)
        if name == "pollutant" and "pollutant_group" in files:
            groups = store.read_rows(files["pollutant_group"])
            codes = codes.drop("part_of").join(groups, "code", how="left", maintain_order="left")
        return _with_chains_followed(codes)

    def version(self) -> str:
        """A digest that changes whenever the lists in force do."""
        digest = hashlib.sha256()
        for path in [FOLDER / "index.csv", *sorted(FOLDER.glob("lists/*.csv")), *self._files().values()]:
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:16]

    def _files(self) -> dict[str, Path]:
        if self.directory and not self.directory.is_dir():
            raise InputError(
                f"{self.directory}: there is no such folder of code lists. Correct --codes or "
                "MOVES_ETL_CODES_DIRECTORY, or make the folder with `moves-etl codes import FILE --codes FOLDER`."
            )
        paths = {name: store.path_of(self.folder, name) for name in sorted([*built_in_index()["list"], *ONLY_IMPORTED])}
        return {name: path for name, path in paths.items() if path.exists()}


def replacements(codes: pl.DataFrame, year: int) -> dict[str, str]:
    """For each code retired before a year, the first along its chain of successors that is valid in that year."""
    ended = dict(codes.filter(pl.col("last_year") < year).select("code", "map_to").rows())
    known = set(codes["code"])
    return {code: end for code in ended if (end := _chain_end(code, ended)) and end in known}


def _chain_end(code: str, ended: dict[str, str | None]) -> str | None:
    """None where the chain stops at a retired code, or goes round."""
    end: str | None = code
    seen = set()
    while end is not None and end in ended:
        if end in seen:
            return None
        seen.add(end)
        end = ended[end]
    return end


def _with_chains_followed(codes: pl.DataFrame) -> pl.DataFrame:
    """A chain may end in words that are no code, such as 21040083xx. They still help the reader of a finding."""
    ended = dict(codes.drop_nulls("last_year").select("code", "successor").rows())
    ends = [_chain_end(code, ended) if code in ended else None for code in codes["code"]]
    return codes.with_columns(map_to="successor", successor=pl.Series(ends, dtype=pl.String))


def _overlaid(own: pl.DataFrame, imported: pl.DataFrame) -> pl.DataFrame:
    """EIS retires codes rather than deleting them, so a code or a column that the export lacks is kept."""
    kept = [column for column in own.columns if column not in imported.columns]
    known = own.select("code", *kept, own_name="name", own_successor="successor")
    rows = imported.join(known, "code", how="left", maintain_order="left").with_columns(
        *(pl.coalesce(column, f"own_{column}") for column in ("name", "successor")),
        *(pl.col(flag).fill_null(False) for flag in FLAGS if flag in kept),
    )
    return pl.concat([rows.select(own.columns), own.join(imported, "code", how="anti", maintain_order="left")])


def _index_with(labels: list[store.Label]) -> pl.DataFrame:
    index = built_in_index().with_columns(imported=False)
    rows = [(label.list, label.source, label.date, False, False, True) for label in labels]
    imported = pl.DataFrame(rows, schema=index.schema, orient="row")
    return pl.concat([imported, index]).unique("list", keep="first").sort("list")


def _area(text: str) -> tuple[str, str]:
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
