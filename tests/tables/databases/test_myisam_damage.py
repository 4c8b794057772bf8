"""Damaged files give an InputError or every row: never a short table or a traceback."""

import io
import random
import zipfile
from collections import Counter

import polars as pl
import pytest

from moves_etl import Field, InputError, Source
from moves_etl.tables.moves.forms import myisam
from tests.tables.databases.test_myisam import write_random

pytestmark = pytest.mark.slow
TARGETS = ["t.frm", "t.MYI", "t.MYD", "t.zip"]


def make_files(server, seed):
    """A random table's files, a zip of them, and its row count."""
    database = server.new_database()
    write_random(server, database, seed, rows=12)
    server.sql(database, "ALTER TABLE t ADD q float DEFAULT 1.5" if seed % 4 < 2 else "DO 0", "FLUSH TABLES")
    files = {file.name: file.read_bytes() for file in (server.data / database).glob("t.*")}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", [zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED][seed % 2]) as archive:
        for name, raw in sorted(files.items()):
            archive.writestr(name, raw)
    return files | {"t.zip": packed.getvalue()}, server.sql(database, "SELECT COUNT(*) FROM t")[0][0]


def damage(raw, chance):
    raw = bytearray(raw)
    if chance.random() < 0.1:
        return raw[: chance.randrange(len(raw))]
    used = [at for at, byte in enumerate(raw) if byte]  # most of a .frm or .MYI is padding
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = min(max(chance.choice(used) + chance.randint(-2, 2), 0), len(raw) - 1)
        raw[at] = chance.choice([0, 1, 255, chance.randrange(256), raw[at] ^ 1 << chance.randrange(8)])
    return raw


def read_damaged(folder, files, count, target, chance):
    folder.mkdir()
    for name in [target] if target == "t.zip" else TARGETS[:3]:
        (folder / name).write_bytes(damage(files[name], chance) if name == target else files[name])
    try:
        with myisam.open_tables(Source(str(folder / target if target == "t.zip" else folder), part=".")) as tables:
            for table in tables:
                assert pl.concat(table.typed_rows(table.columns)).height == count
                if {"id", "q"} <= set(table.columns):
                    sums = table.sums({"id": Field("id", "integer")}, "q", lambda done, total: None)
                    assert sum(block["rows"].sum() for block in sums) == count
    except InputError:
        return "refused"
    return "read" if tables else "refused"


@pytest.mark.parametrize("seed", [8, 9, 10, 11])
def test_a_damaged_table_is_refused_or_read_whole(mariadb, tmp_path, seed):
    files, count = make_files(mariadb, seed)
    chance = random.Random(seed)
    outcomes = Counter(read_damaged(tmp_path / str(n), files, count, TARGETS[n % 4], chance) for n in range(160))
    assert outcomes.keys() == {"read", "refused"}
