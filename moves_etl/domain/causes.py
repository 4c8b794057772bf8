"""The causes into which a change of emissions is split, and how the places and SCCs that lead one are named."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from moves_etl.domain.names import Names, look_up_names

# Each cause's column, and its words in a sentence.
CAUSES = {
    "activity": "the amount of activity",
    "mix": "the mix of activity",
    "rate": "the emission rate",
    "added": "records that were added",
    "removed": "records that were removed",
    "unexplained": "records without comparable activity",
}
NEED_ACTIVITY = ("activity", "mix", "rate")
# The names under which a night's causes are put aside for the reporters.
NOTED_CAUSES, NOTED_LEADERS, NOTED_REMARKS = "causes", "cause-leaders", "cause-remarks"
LEADING_CAUSE = "Leading cause"  # the notice of a blocked night begins so
_TOTAL_KEY = ("pollutant", "period", "unit", "year", "scenario")

Row = Mapping[str, Any]


class Leaders:
    """A table of leaders, to be looked up by total and cause."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self._rows: dict[tuple[Any, ...], dict[str, list[Row]]] = {}
        for row in rows.with_columns(scc_name=look_up_names(rows["scc"], None)).iter_rows(named=True):
            self._rows.setdefault(_identify(row), {}).setdefault(row["cause"], []).append(row)

    def list_causes(self, total: Row) -> list[str]:
        """Those that have a leader. A total with none has not moved."""
        return list(self._rows.get(_identify(total), ()))

    def list_places(self, total: Row, cause: str) -> list[Row]:
        return [row for row in self._rows.get(_identify(total), {}).get(cause, ()) if row["scc"] is None]

    def list_sccs(self, total: Row, cause: str) -> list[Row]:
        return [row for row in self._rows.get(_identify(total), {}).get(cause, ()) if row["scc"] is not None]


def _identify(total: Row) -> tuple[Any, ...]:
    return tuple(total.get(key) for key in _TOTAL_KEY)


def name_leader(leader: Row, names: Names) -> str:
    """Such as `Tompkins, NY (36109)` or `Passenger car, gasoline (2201210080)`."""
    if leader["scc"] is None:
        return names.county(leader["county"]) or f"Tribe {leader['tribe']}"
    return f"{leader['scc_name']} ({leader['scc']})" if leader["scc_name"] else f"SCC {leader['scc']}"
