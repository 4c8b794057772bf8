"""MyISAM files that are damaged, or that change while they are read."""

import pytest

from moves_etl import InputError, TemporaryError
from tests.tables.databases.test_myisam import read, table_in

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("row_format", ["FIXED", "DYNAMIC"])
@pytest.mark.parametrize(
    ("ending", "spoil", "message"),
    [
        ("MYD", lambda raw: raw[: len(raw) // 2], "bytes where its .MYI file states"),
        ("MYD", lambda raw: raw + raw, "bytes where its .MYI file states"),
        ("MYD", lambda raw: raw[: len(raw) // 2].ljust(len(raw), b"\0"), "5 rows where|begins no row"),
        ("MYI", lambda raw: raw[:28] + (11).to_bytes(8) + raw[36:], "counts 11"),
        ("MYI", lambda raw: raw[:26] + b"\2" + raw[27:], "marked it as crashed"),
        ("MYI", lambda raw: raw[:150], "cut short"),
        ("frm", lambda raw: raw[:200], "cut short"),
    ],
)
def test_damage_is_an_error(mariadb, row_format, ending, spoil, message):
    database = mariadb.new_database()
    create = f"CREATE TABLE t (a int, b char(8)) ROW_FORMAT={row_format} SELECT seq a, 'x' b FROM seq_1_to_10"
    mariadb.sql(database, create, "FLUSH TABLES")
    file = mariadb.data / database / f"t.{ending}"
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match=rf"\[t\] is damaged: .*({message}).*Copy its three files"):
        read(file.parent, "t")


@pytest.mark.parametrize("change", ["UPDATE t SET a = 0", "INSERT INTO t VALUES (0)", "TRUNCATE t", "DROP TABLE t"])
@pytest.mark.parametrize("blocks_read", [1, 2])
def test_a_table_that_changes_while_it_is_read_is_an_error(mariadb, change, blocks_read):
    database = mariadb.new_database()
    mariadb.sql(database, "CREATE TABLE t (a int) SELECT seq a FROM seq_1_to_10")
    blocks = table_in(mariadb.data / database, "t").typed_rows(["a"])
    for _ in range(blocks_read):
        next(blocks)
    mariadb.sql(database, change)
    with pytest.raises(TemporaryError, match="changed while it was read"):
        list(blocks)
