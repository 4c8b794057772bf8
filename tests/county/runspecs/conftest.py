import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import AGES, save


@pytest.fixture(autouse=True)
def fixed_date(monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1717200000")  # June 1, 2024


@pytest.fixture(scope="session")
def counties(tmp_path_factory):
    """Some synthetic inputs of two counties in 2023, as folders of CSV files."""
    folder = tmp_path_factory.mktemp("counties")
    tables = ("county", "state", "year", "zone", "sourcetypeyear", AGES)
    inputs = {county: clean.usual(county) for county in (36109, 36023)}
    return [save({name: rows[name] for name in tables}, folder / str(county)) for county, rows in inputs.items()]


@pytest.fixture
def write_runspecs(counties, tmp_path):
    """Writes the folder `specs`, for the first county unless told, and gives its RunSpecs."""

    def write(sources=counties[0], folder="specs", settings=(), **options):
        options = {f"runspecs.{name}": value for name, value in options.items()} | dict(settings)
        moves_etl.convert(sources, tmp_path / folder, writer="runspecs", options=options)
        return sorted((tmp_path / folder).glob("*.mrs"))

    return write
