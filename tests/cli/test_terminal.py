import pytest

PLUGIN = """
import moves_etl
import polars as pl

def warning(id, message):
    find = lambda data, context: data["emissions"].head(1).select(message=pl.lit(message))
    return moves_etl.check(id, id, level="warning", remedy="Add the table.")(find)

def unchecked(id):
    def find(data, context):
        raise moves_etl.NotChecked("It lacks its limits.")
    return moves_etl.check(id, id)(find)

@moves_etl.hookimpl
def register_checks():
    warnings = [warning("own.a", "No miles."), warning("own.b", "No miles."), warning("own.c", "No hours.")]
    return [*warnings, unchecked("own.d"), unchecked("own.e")]
"""


@pytest.fixture
def summary(cli, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    (tmp_path / "in.csv").write_text("county,scc,period,pollutant,emissions,unit\n36109,2104006000,A,NOX,1,TON\n")
    return lambda *flags: cli("summary", tmp_path / "in.csv", "--plugin", tmp_path / "own.py", *flags).stderr


def test_checks_with_one_remedy_give_it_once(summary):
    assert "Warning own.a, own.b\n  No miles.\nWarning own.c\n  No hours.\n  To fix: Add the table.\n" in summary()


def test_a_printed_summary_says_what_was_waived_or_not_checked(summary):
    assert "Not checked own.d, own.e\n  It lacks its limits.\n" in summary()
    assert "1 waived (own.a), 2 not checked (own.d, own.e)." in summary("--quiet", "--waive", "own.a=Known")
