import pytest

import moves_etl
from tests.county import clean
from tests.county.jobs import save


@pytest.fixture(scope="session")
def base(tmp_path_factory):
    """Tompkins in 2023, with road shares of 2, 3, 4 and 5 fourteenths, and 1,000 vehicles of each type."""
    return moves_etl.read(save(clean.usual(), tmp_path_factory.mktemp("prepare") / "base"))


@pytest.fixture
def make_base(tmp_path):
    def make(county=36109, year=2023, **tables):
        tables = {name: rows for name, rows in (clean.usual(county, year) | tables).items() if rows is not None}
        return save(tables, tmp_path / f"base{county}")

    return make


@pytest.fixture
def prepare(base, tmp_path):
    """Saves each text as a CSV file, and gives the prepared inputs."""

    def run(source=base, options=None, **settings):
        for name, value in settings.items():
            if isinstance(value, str):
                settings[name] = tmp_path / f"{name}.csv"
                settings[name].write_text(value, encoding="utf-8")
        settings = {f"prepare.{name}": value for name, value in {"year": 2023, **settings}.items()}
        return moves_etl.read(source, options=settings | (options or {}))

    return run
