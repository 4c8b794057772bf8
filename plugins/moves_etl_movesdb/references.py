"""Serves MOVES's catalog and pollutants to other plugins, as reference tables."""

import attrs
import polars as pl

from moves_etl import Reference, fingerprint
from moves_etl.domain import catalog, species

_CATALOG_TABLES = ("columns", "ids", "lookups")


def is_mass(use: pl.Expr) -> pl.Expr:
    """Whether a pollutant's amounts are emissions, by its `use` in the table of species."""
    return ~use.is_in(["energy", "fuel"])


@attrs.frozen
class Catalog(Reference):
    """MOVES's tables and IDs.

    `columns` has `database` (input or output), `table`, `column`, `type`, `nullable` and `key`. `ids` has `column`,
    `id` and `name`. `lookups` has, for a `column` of IDs, each `table` that names them and its `name` column.
    """

    name = "catalog"

    def table(self, name: str) -> pl.DataFrame | None:
        return catalog.read_facts(name).clone() if name in _CATALOG_TABLES else None

    def version(self) -> str:
        return fingerprint(catalog.FILES.values())[:16]


class Species(Reference):
    """MOVES's pollutants. The table `pollutants` has `pollutant_id`, its EIS `code`, `name`, `use` and `is_mass`."""

    name = "species"

    def table(self, name: str) -> pl.DataFrame | None:
        if name != "pollutants":
            return None
        return species.species().with_columns(is_mass=is_mass(pl.col("use")))

    def version(self) -> str:
        return fingerprint([species.FILE])[:16]
