import shutil
import zipfile

import pytest

NAME = "c36109y2022_20240202"


@pytest.fixture(scope="session")
def accepted(shared, tmp_path_factory):
    """The folder of a real database that EPA's QA tool and MOVES's importers accept."""
    folder = tmp_path_factory.mktemp("accepted")
    with zipfile.ZipFile(shared / "samples" / "county-qa" / f"{NAME}.zip") as archive:
        archive.extractall(folder)
    return folder / NAME


@pytest.fixture
def altered(accepted, mariadb):
    """Puts that database on the server, runs SQL on it, and gives its folder."""

    def alter(sql=""):
        shutil.copytree(accepted, mariadb.data / NAME)
        mariadb.sql(NAME, *(statement for statement in sql.split(";") if statement.strip()), "FLUSH TABLES")
        return mariadb.data / NAME

    yield alter
    mariadb.sql(None, f"DROP DATABASE IF EXISTS {NAME}")
