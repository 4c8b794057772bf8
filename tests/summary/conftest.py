import polars as pl
import pytest


@pytest.fixture
def summary(cli, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its flat table. `summary.output` has what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, exit_code=0):
        (tmp_path / "table.parquet").unlink(missing_ok=True)
        result = cli("summary", *words, "-o", "table.parquet")
        run.output = " ".join(result.output.split())
        assert result.exit_code == exit_code, result.output
        return pl.read_parquet("table.parquet") if (tmp_path / "table.parquet").exists() else None

    return run
