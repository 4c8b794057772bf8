from pathlib import Path

import openpyxl
import polars as pl
import pytest

GAS, PAINT = "2104006000", "2401001000"
ACTIVITY = f"county,scc,activity,activity_unit\n10001,{GAS},1000,E6FT3\n10003,{GAS},3000,E6FT3"
FACTORS = f"scc,pollutant,factor,factor_unit\n{GAS},NOX,100,LB/E6FT3"
CONTROL = "scc,pollutant,control_measure"
INVENTORY = (
    f"county,scc,year,period,pollutant,emissions,unit\n10001,{GAS},2023,A,NOX,50,TON\n10003,{GAS},2023,A,NOX,150,TON"
)


@pytest.fixture
def convert(cli, tmp_path, monkeypatch):
    """Saves the tables, each under its option, and gives the tons by county and pollutant, or the exit and message."""
    monkeypatch.chdir(tmp_path)

    def run(source, *flags, **tables):
        for name, text in {"source": source, **tables}.items():
            Path(f"{name}.csv").write_text(text + "\n", encoding="utf-8")
        options = {"crosswalk": "crosswalk.table", "adjust": "adjust.table"}
        sets = [word for name in tables for word in ("--set", f"{options.get(name, f'calculate.{name}')}={name}.csv")]
        result = cli("convert", "source.csv", "-o", "out.parquet", *sets, *flags)
        if result.exit_code:
            return result.exit_code, result.stderr
        run.rows = pl.read_parquet("out.parquet")
        sums = run.rows.group_by("county", "pollutant").agg(pl.sum("emissions"))
        return {(county, code): tons for county, code, tons in sums.rows()}

    return run


def save_book(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(path)


def stops(outcome, code, words):
    assert isinstance(outcome, tuple) and (outcome[0], words in outcome[1]) == (code, True), outcome
    return True
