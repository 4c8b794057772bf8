"""Tables that a real server wrote, read from their files and compared with what that server selects."""

import math
import random
import shutil
from collections import Counter, defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from moves_etl import Field
from moves_etl.tables.myisam import dynamic, fixed
from moves_etl.tables.myisam.files import open_folder
from moves_etl.tables.myisam.table import MyisamTable

LETTERS = {"latin1": "ab Z0é€ÿ'", "utf8mb3": "ab Z0é€漢'", "utf8mb4": "ab Z0é漢🚗'"}
BITS = {"tinyint": 8, "smallint": 16, "mediumint": 24, "int": 32, "bigint": 64}
NUMBERS = [*BITS, *(f"{name} unsigned" for name in BITS), "float", "double", "float(20,10)"]
SIZED = [*NUMBERS, "decimal(10,0)", "decimal(20,11)", "decimal(5,5)", "decimal(12,3) unsigned", "year", "date"]
SIZED += ["datetime", "datetime(3)", "datetime(6)", "timestamp", "enum('N','Y','é')"]
SIZED += [f"char({size})" for size in (1, 2, 4, 10, 100, 255)]
SIZED += [f"varchar({size})" for size in (2, 63, 64, 85, 255, 256, 500)]
LONG = ["varchar(4096)", "tinytext", "text", "mediumtext", "longtext"]


def table_in(folder, name):
    return MyisamTable(name, open_folder(folder, ".").tables()[name], folder.name)


def read(folder, name):
    table = table_in(folder, name)
    return pl.concat(table.typed_rows(table.columns))


def choose_value(chance, kind, letters):
    name, _, size = kind.split()[0].rstrip(")").partition("(")
    if name in BITS:
        low = 0 if "unsigned" in kind else -(1 << BITS[name] - 1)
        high = low + (1 << BITS[name]) - 1
        return chance.choice([0, 32, low, high, chance.randint(low, high)])
    if name in ("float", "double"):
        return chance.choice([0.0, chance.uniform(-1e6, 1e6), chance.random() * 1e-9])
    if name == "decimal":
        digits, scale = map(int, size.split(","))
        whole = chance.randrange(10 ** chance.randint(0, digits)) * (
            1 if "unsigned" in kind else chance.choice([1, -1])
        )
        return Decimal(whole).scaleb(-scale)
    if name == "year":
        return chance.randint(1901, 2155)
    if name in ("date", "datetime", "timestamp"):
        moment = datetime(1971, 1, 1) + timedelta(microseconds=chance.randrange(2 * 10**15))
        return moment.date() if name == "date" else moment
    if name == "enum":
        return chance.choice("NYé")
    most = int(size) if size else 60 if name == "tinytext" else 700
    return "".join(chance.choices(letters, k=chance.choice([0, 1, most, chance.randint(0, most)])))


def write_random(server, database, seed, rows=40):
    """A table `t` with random columns, after random inserts, updates and deletes."""
    chance = random.Random(seed)
    charset, row_format = list(LETTERS)[seed % 3], ["FIXED", "DYNAMIC"][seed % 2]
    kinds = SIZED + LONG if row_format == "DYNAMIC" else SIZED
    kinds = chance.sample(kinds, len(kinds) if seed < 6 else chance.randint(1, 12))
    share = chance.choice([0, 0.5, 1])
    nullable = [chance.random() < share for _ in kinds]
    columns = [f"c{at} {kind} {'NULL' if nullable[at] else 'NOT NULL'}" for at, kind in enumerate(kinds)]
    columns.insert(chance.randint(0, len(columns)), f"id int NOT NULL {chance.choice(['', 'PRIMARY KEY'])}")

    def row():
        pairs = zip(kinds, nullable, strict=True)
        return [
            None if null and chance.random() < 0.3 else choose_value(chance, k, LETTERS[charset]) for k, null in pairs
        ]

    settings = ", ".join(f"c{at} = %s" for at in range(len(kinds)))
    with server.connect(database) as connection, connection.cursor() as cursor:
        cursor.execute("SET time_zone = '+00:00'")
        cursor.execute(
            f"CREATE OR REPLACE TABLE t ({', '.join(columns)}) ENGINE=MyISAM CHARSET={charset} "
            f"ROW_FORMAT={row_format} CHECKSUM={seed // 2 % 2}"
        )
        for id in range(rows):
            cursor.execute(f"INSERT INTO t SET id = {id}, {settings}", row())
            if chance.random() < 0.7:
                cursor.execute(f"UPDATE t SET {settings} WHERE id = {chance.randint(0, id)}", row())
            if chance.random() < 0.3:
                cursor.execute(f"DELETE FROM t WHERE id = {chance.randint(0, id)}")
        cursor.execute(f"DELETE FROM t WHERE id = {rows // 2}")
        cursor.execute("FLUSH TABLES t")


def select_rows(server, database, name):
    """The server's rows. It prints six digits of a FLOAT, so those are widened first."""
    columns = server.sql(database, f"SHOW COLUMNS FROM `{name}`")
    terms = [f"CAST(`{c[0]}` AS DOUBLE)" if c[1].startswith("float") else f"`{c[0]}`" for c in columns]
    rows = server.sql(database, "SET time_zone = '+00:00'", f"SELECT {', '.join(terms)} FROM `{name}`")
    return [column[0] for column in columns], rows


def assert_reads_as_server(server, database, name, folder=None):
    columns, rows = select_rows(server, database, name)
    ours = read(folder or server.data / database, name)
    assert ours.columns == columns
    assert Counter(ours.rows()) == Counter(rows)
    return len(rows)


@pytest.mark.parametrize("seed", range(36))
@pytest.mark.slow
def test_a_random_table_reads_as_the_server_selects_it(mariadb, monkeypatch, seed):
    if seed % 5 == 4:  # rows then straddle the reads
        monkeypatch.setattr(dynamic, "_READ_BYTES", 97)
        monkeypatch.setattr(fixed, "BLOCK_BYTES", 3000)
    database = mariadb.new_database()
    write_random(mariadb, database, seed)
    assert assert_reads_as_server(mariadb, database, "t") > 10


@pytest.mark.slow
def test_rows_longer_than_a_block_can_hold_are_joined(mariadb):
    database = mariadb.new_database()
    mariadb.sql(
        database,
        "CREATE TABLE t (id int, a varchar(32000), b longtext, c longtext) CHARSET=latin1",
        "INSERT INTO t SELECT seq, REPEAT('a', seq * 4000), REPEAT('b', seq * 20000), '' FROM seq_1_to_8",
        "UPDATE t SET c = REPEAT('c', 90001) WHERE id % 2",
        "DELETE FROM t WHERE id = 4",
        "INSERT INTO t VALUES (9, 'x', REPEAT('y', 9000000), REPEAT('z', 9000000))",
    )
    assert sorted(read(mariadb.data / database, "t").rows()) == sorted(
        [(n, "a" * n * 4000, "b" * n * 20000, "c" * 90001 * (n % 2)) for n in (1, 2, 3, 5, 6, 7, 8)]
        + [(9, "x", "y" * 9000000, "z" * 9000000)]
    )


@pytest.mark.parametrize("modern", ["ON", "OFF"])
@pytest.mark.slow
def test_times_in_both_storage_formats_and_zero_dates(mariadb, modern):
    database = mariadb.new_database()
    try:
        mariadb.sql(
            database,
            f"SET GLOBAL mysql56_temporal_format = {modern}",
            "SET time_zone = '+00:00'",
            "CREATE TABLE t (a datetime, b timestamp NULL, c date)",
            "INSERT INTO t VALUES ('2022-07-04 13:05:59', '2001-02-03 04:05:06', '1999-12-31'), (0, 0, 0)",
        )
    finally:
        mariadb.sql(None, "SET GLOBAL mysql56_temporal_format = ON")
    assert read(mariadb.data / database, "t").rows() == [
        (datetime(2022, 7, 4, 13, 5, 59), datetime(2001, 2, 3, 4, 5, 6), date(1999, 12, 31)),
        (None, None, None),
    ]


def test_the_real_input_database_is_read_with_no_server(shared):
    folder = shared / "samples/utah-county-input/2028_utah_jul_m4_cdm33_o3"
    assert sum(read(folder, name).height for name in open_folder(folder, ".").tables()) == 6856
    assert read(folder, "year")["yearID"].to_list() == [2028]
    assert [column.name for column in table_in(folder, "year").declared() if column.key == "PRI"] == ["yearID"]


@pytest.mark.slow
def test_the_real_input_database_reads_as_a_server_reads_a_copy(mariadb, shared):
    (folder,) = (path for path in (shared / "samples" / "utah-county-input").iterdir() if path.is_dir())
    database = mariadb.new_database()
    for file in folder.iterdir():
        shutil.copyfile(file, mariadb.data / database / file.name)
    names = [name for (name,) in mariadb.sql(database, "SHOW TABLES")]
    assert sorted(names) == list(open_folder(folder, ".").tables())
    assert sum(assert_reads_as_server(mariadb, database, name, folder) for name in names) == 6856


@pytest.mark.parametrize("row_format", ["FIXED", "DYNAMIC"])
@pytest.mark.parametrize("kind", ["float", "double", "float NOT NULL", "decimal(12,3)"])
@pytest.mark.parametrize("scc", ["char(10)", "varchar(10)"])
@pytest.mark.slow
def test_sums_equal_a_plain_sum_of_the_servers_rows(mariadb, monkeypatch, row_format, kind, scc):
    monkeypatch.setattr(fixed, "BLOCK_BYTES", 8000)
    chance, database = random.Random(7), mariadb.new_database()
    amounts = [-2.5, 0, 0.125, 1000.5, 7]
    if "NOT NULL" not in kind:
        amounts.append(None)
    choices = [1, 2, 3], [36109, 6037, None], ["2201210080", "22", None], range(99), amounts
    with mariadb.connect(database) as connection, connection.cursor() as cursor:
        cursor.execute(
            f"CREATE TABLE t (p smallint NOT NULL, c int unsigned, s {scc}, other int, q {kind}) "
            f"ROW_FORMAT={row_format}"
        )
        rows = [[chance.choice(options) for options in choices] for _ in range(1500)]
        cursor.executemany("INSERT INTO t VALUES (%s, %s, %s, %s, %s)", rows)
        cursor.execute("UPDATE t SET c = NULL WHERE other % 5 = 0")  # the old bytes stay under the NULL
        cursor.execute("UPDATE t SET s = IF(other % 2, NULL, '22') WHERE other % 7 = 0")
        if None in amounts:
            cursor.execute("UPDATE t SET q = NULL WHERE other % 9 = 0")
        cursor.execute("DELETE FROM t WHERE other % 11 = 0")
    expected = defaultdict(list)
    for *key, amount in mariadb.sql(database, "SELECT p, c, s, q FROM t"):
        expected[tuple(key)].append(amount)
    keys = {"p": Field("p", "integer"), "c": Field("c", "integer"), "s": Field("s", "text")}
    sums_by_key = defaultdict(list)
    for block in table_in(mariadb.data / database, "t").sums(keys, "q", lambda done, total: None):
        for row in block.iter_rows(named=True):
            sums_by_key[row["p"], row["c"], row["s"]].append(row)
    assert sums_by_key.keys() == expected.keys()
    for key, amounts in expected.items():
        known = [float(amount) for amount in amounts if amount is not None]
        totals = [sum(row[name] for row in sums_by_key[key]) for name in ("quantity", "rows", "nulls", "non_finite")]
        assert totals == [math.fsum(known), len(amounts), amounts.count(None), 0]
        assert min(row["minimum"] for row in sums_by_key[key] if row["minimum"] is not None) == min(known)
