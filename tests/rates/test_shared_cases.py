"""The cases and samples of Rates runs in the shared folder."""

import json
from pathlib import Path


def test_rates_without_processes(shared, cli, tmp_path):
    cases, flags = (
        shared / "cases/rates-without-process",
        ["--mass-unit", "g", "--distance-unit", "mi", "--periods", "as-run"],
    )
    more = "--activity", cases / "miles.csv", "--by", "county", "--set", "units.mass=G", "-o", tmp_path / "out.csv"
    result = cli("convert", cases / "rates.csv", *flags, *more)
    assert result.exit_code == 0, result.output
    assert ",NOX,2000.0,G" in (tmp_path / "out.csv").read_text()


def test_inspect_describes_a_rates_run_and_a_runspec(shared, cli):
    rates = json.loads(cli("inspect", shared / "samples/rates/los-angeles-rateperdistance.xlsx", "--json").stdout)
    (table,) = rates["rate_tables"]
    assert (rates["ready"], table["table"], table["rows"], table["hours"]) == (False, "rateperdistance", 2300, [19])
    said = cli("inspect", Path(shared, "samples/tompkins-2022/rs_custom.xml"))
    assert (said.exit_code, "36109" in said.stdout, "is a RunSpec" in said.stdout) == (0, True, True)
