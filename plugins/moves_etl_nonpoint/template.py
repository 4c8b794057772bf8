"""A workbook with the five tables of a calculation, filled with a synthetic example."""

from collections.abc import Sequence
from pathlib import Path

import attrs
import polars as pl

import moves_etl
from moves_etl import Context, Template

_GAS, _OIL, _NOTE = "2104006000", "2103004000", "Synthetic: replace it with your own"
_ACTIVITY = ("state", "county", "scc", "activity", "activity_unit")
_SHEETS: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = {
    "Activity": (
        (*_ACTIVITY, "material"),
        [("DE", None, _GAS, 10_000, "E6FT3", "209"), ("DE", None, _OIL, 5_000, "E3GAL", "56")],
    ),
    "Factors": (
        ("scc", "pollutant", "factor", "factor_unit", "county"),
        [
            (_GAS, "NOX", 100, "LB/E6FT3", None),
            (_GAS, "CO", 50, "LB/E6FT3", None),
            (_OIL, "NOX", 20, "LB/E3GAL", None),
            (_OIL, "CO", 4, "LB/E3GAL", None),
        ],
    ),
    "Point": (_ACTIVITY, [(None, "10003", _OIL, 1_000_000, "GAL")]),
    "Shares": (("county", "weight", "scc"), [("10001", 20, None), ("10003", 50, None), ("10005", 30, None)]),
    "Controls": (
        ("scc", "pollutant", "control_measure", "efficiency", "effectiveness", "penetration", "county"),
        [(_OIL, "NOX", "205", 50, 100, 40, None)],
    ),
}


@attrs.frozen
class CalculationWorkbook(Template):
    """A workbook of activity, factors, point sources, shares and controls, with a synthetic example."""

    name = "nonpoint"

    def write(self, folder: Path, context: Context) -> str:
        with moves_etl.Workbook(folder / "nonpoint.xlsx") as book:
            for name, (columns, rows) in _SHEETS.items():
                table = pl.DataFrame(rows, list(columns), orient="row").cast({pl.Null: pl.String})
                book.sheet(name, [table.with_columns(note=pl.lit(_NOTE))])
        return (
            "Its numbers are synthetic, and no real factors: they give 532 tons of NOx and 258 of CO. Next: "
            "moves-etl convert {folder}/nonpoint.xlsx -o nonpoint.csv --year 2023"
        )
