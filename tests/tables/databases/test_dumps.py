"""Dumps from the real mariadb-dump, and synthetic ones in HeidiSQL's layout."""

import gzip
import subprocess
import zipfile
from datetime import date, datetime
from decimal import Decimal

import pytest

from moves_etl import InputError, Source, TemporaryError
from moves_etl.tables.dumps import contents, statements
from moves_etl.tables.moves.forms import dump
from tests import server, support
from tests.support import emission, inventory, run, totals

TEXTS = ["", "NULL", "it's", 'a "b"', "\\", "\\'", "a;\nb", "),(", "-- c", "/* d", "*/;", "#", "\0\x1a\r\n\t", "5\\%_"]
TEXTS += ["Doña €", "`", "');\nINSERT INTO `texts` VALUES (1,'", "\nDELIMITER //\n", " a, b "]
TYPES = {
    "tinyint": -128,
    "smallint unsigned": 65535,
    "mediumint": -8388608,
    "int(6) zerofill": 42,
    "bigint unsigned": 2**64 - 1,
    "float": -0.15625,
    "double": 1.2345678901234567e-300,
    "decimal(20,4)": Decimal("-1234567890123456.7891"),
    "bit(12)": 0x527,
    "year": 2022,
    "date": date(2024, 2, 29),
    "datetime(6)": datetime(2022, 7, 1, 1, 2, 3, 456),
    "datetime": datetime(1999, 12, 31, 23, 59, 59),
    "time": "-100:02:03",
    "char(10)": "0220121008",
    "text": "é",
    "json": '{"a": [1]}',
    "enum('a,b','c)')": "c)",
    "set('x','y')": "x,y",
    "blob": bytes(range(256)),
    "varbinary(4)": b"",
}
HEIDI = """\
-- --------------------------------------------------------
-- Host:                         127.0.0.1
-- HeidiSQL Version:             12.8.0.6908
-- --------------------------------------------------------

/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */;
/*!40101 SET NAMES utf8 */;
/*!50503 SET NAMES utf8mb4 */;
/*!40101 SET @OLD_SQL_MODE=@@SQL_MODE, SQL_MODE='NO_AUTO_VALUE_ON_ZERO' */;

DROP DATABASE IF EXISTS `out`;
CREATE DATABASE IF NOT EXISTS `out` /*!40100 DEFAULT CHARACTER SET utf8mb4 */;
USE `out`;

-- Dumping structure for view out.seen
CREATE TABLE `seen` (
\t`pollutantID` SMALLINT(5) UNSIGNED NULL,
\t`emissionQuant` FLOAT NULL
) ENGINE=MyISAM;

CREATE TABLE IF NOT EXISTS `movesrun` (
  `MOVESRunID` smallint(5) unsigned NOT NULL AUTO_INCREMENT,
  `outputTimePeriod` char(5) DEFAULT NULL COMMENT 'Hour, Day; (or more',
  `massUnits` char(5) DEFAULT NULL,
  `note` text,
  `flag` bit(3),
  `raw` blob,
  PRIMARY KEY (`MOVESRunID`)
) ENGINE=MyISAM DEFAULT CHARSET=latin1;

DELETE FROM `movesrun`;
INSERT INTO `movesrun` (`MOVESRunID`, `outputTimePeriod`, `massUnits`, `note`, `flag`, `raw`) VALUES
\t(1, 'Year', 'ton', 'Doña\\'s C:\\\\runs', b'101', _binary 0x00FF);

CREATE TABLE IF NOT EXISTS `movesoutput` (
  `MOVESRunID` smallint(5) unsigned NOT NULL,
  `yearID` smallint(5) unsigned DEFAULT NULL,
  `countyID` int(10) unsigned DEFAULT NULL,
  `pollutantID` smallint(5) unsigned DEFAULT NULL,
  `sourceTypeID` smallint(5) unsigned DEFAULT NULL,
  `fuelTypeID` smallint(5) unsigned DEFAULT NULL,
  `emissionQuant` float DEFAULT NULL
) ENGINE=MyISAM DEFAULT CHARSET=latin1;

-- Dumping data for table out.movesoutput: ~3 rows (approximately)
DELETE FROM `movesoutput`;
/*!40000 ALTER TABLE `movesoutput` DISABLE KEYS */;
INSERT INTO `movesoutput` (COLUMNS) VALUES
\t(1, 2022, 36109, 3, 21, 1, 1.5),
\t(1, 2022, 36109, 3, 31, 1, 2.5e1);
INSERT INTO `movesoutput` (COLUMNS) VALUES
\t(1, 2022, 36109, 3, 32, 1, 0x64);
/*!40000 ALTER TABLE `movesoutput` ENABLE KEYS */;

SET @OLDTMP_SQL_MODE=@@SQL_MODE, SQL_MODE='';
DELIMITER //
CREATE TRIGGER `noted` AFTER INSERT ON `movesoutput` FOR EACH ROW BEGIN
\tDELETE FROM movesrun;
END//
DELIMITER ;
SET SQL_MODE=@OLDTMP_SQL_MODE;

DROP TABLE IF EXISTS `seen`;
CREATE ALGORITHM=UNDEFINED SQL SECURITY DEFINER VIEW `seen` AS select pollutantID, emissionQuant from movesoutput;

/*!40101 SET SQL_MODE=IFNULL(@OLD_SQL_MODE, '') */;
/*!40101 SET CHARACTER_SET_CLIENT=@OLD_CHARACTER_SET_CLIENT */;
""".replace(
    "COLUMNS", "`MOVESRunID`, `yearID`, `countyID`, `pollutantID`, `sourceTypeID`, `fuelTypeID`, `emissionQuant`"
).replace("\n", "\r\n")


def dumped(mariadb, *words):
    command = [server.program("mariadb-dump"), "--no-defaults", "-h127.0.0.1", f"-P{mariadb.port}", "-uroot", *words]
    return subprocess.run(command, check=True, capture_output=True).stdout


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows(path, name, database=None):
    (source,) = [s for s in dump.databases(Source(str(path), path.name)) if database in (None, s.part)]
    with dump.open_tables(source) as tables:
        (table,) = [table for table in tables if table.name == name]
        return [row for block in table.typed_rows(table.columns) for row in block.rows()]


def nox(source):
    return totals(inventory(source), "pollutant")["NOX"]


@pytest.fixture(scope="module")
def awkward(mariadb):
    name = mariadb.new_database()
    with mariadb.connect(name) as connection, connection.cursor() as cursor:
        cursor.execute("CREATE TABLE texts (`a``, (b)` int, `key` text COMMENT 'x; ''y'', (', KEY (`a``, (b)`))")
        cursor.executemany("INSERT INTO texts VALUES (%s, %s)", list(enumerate(TEXTS)))
        cursor.execute(f"CREATE TABLE types ({', '.join(f'c{i} {sql}' for i, sql in enumerate(TYPES))})")
        marks = ", ".join(["%s"] * len(TYPES))
        cursor.executemany(f"INSERT INTO types VALUES ({marks})", [list(TYPES.values()), [None] * len(TYPES)])
    mariadb.sql(
        name,
        "CREATE TABLE codes (code char(4), day date)",
        "INSERT INTO codes VALUES ('', '0000-00-00'), (NULL, NULL), ('007', '2022-01-02')",
        "CREATE TABLE vacant (a int)",
        "CREATE VIEW seen AS SELECT * FROM codes",
        "CREATE SEQUENCE counter",
        "CREATE TRIGGER t AFTER INSERT ON texts FOR EACH ROW BEGIN DO 1; INSERT INTO vacant VALUES (1); END",
        "CREATE PROCEDURE p() BEGIN DELETE FROM texts; END",
        "CREATE EVENT e ON SCHEDULE EVERY 1 YEAR DISABLE DO DELETE FROM texts",
    )
    return name


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--skip-extended-insert",
        "--complete-insert --insert-ignore",
        "--compact",
        "--routines --events --add-drop-database --databases",
        "--all-databases",
        "--hex-blob --replace --no-autocommit",
        "--default-character-set=latin1",
        "--compatible=ansi --default-character-set=utf8mb4",
        "--skip-opt --skip-comments",
    ],
)
@pytest.mark.slow
def test_mariadb_dump_reads_back_equal(mariadb, awkward, tmp_path, flags):
    everything = flags == "--all-databases"
    # Other tests leave damaged tables on this server.
    others = [name for (name,) in mariadb.sql(None, "SHOW DATABASES") if name not in (awkward, "mysql")]
    choice = [f"--ignore-database={name}" for name in others] if everything else [awkward]
    path = saved(tmp_path / "d.sql", dumped(mariadb, *flags.split(), *choice))
    database = awkward if everything else None
    assert rows(path, "texts", database) == list(enumerate(TEXTS))
    assert rows(path, "types", database) == [tuple(TYPES.values()), (None,) * len(TYPES)]
    assert rows(path, "codes", database) == [("", None), (None, None), ("007", date(2022, 1, 2))]
    assert rows(path, "vacant", database) == []


@pytest.mark.parametrize("flag", ["--opt", "--compatible=ansi"])
@pytest.mark.slow
def test_a_table_may_have_spaces_and_quotes_in_its_name(mariadb, tmp_path, flag):
    table = '`my ``old`` "runs"; 2`'
    mariadb.sql(None, "CREATE OR REPLACE DATABASE quoted_names")
    mariadb.sql("quoted_names", f"CREATE TABLE {table} (n int) ENGINE=MyISAM", f"INSERT INTO {table} VALUES (7)")
    path = saved(tmp_path / "d.sql", dumped(mariadb, flag, "quoted_names"))
    assert rows(path, 'my `old` "runs"; 2') == [(7,)]


@pytest.mark.slow
def test_latin1_that_is_not_declared_is_refused(mariadb, awkward, tmp_path):
    path = saved(tmp_path / "d.sql", dumped(mariadb, "--skip-set-charset", "--default-character-set=latin1", awkward))
    with pytest.raises(InputError, match="column key of texts holds text that is not UTF-8"):
        rows(path, "texts")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.slow
def test_chunks_and_spans_may_end_anywhere(mariadb, awkward, tmp_path, monkeypatch, encoding):
    text = dumped(mariadb, "--skip-extended-insert", "--hex-blob", awkward).decode()
    for size in (1, 7, 100):
        monkeypatch.setattr(statements, "_READ_BYTES", size)
        monkeypatch.setattr(contents, "_SPAN_BYTES", size)
        assert rows(saved(tmp_path / f"{size}.sql", text.encode(encoding)), "texts") == list(enumerate(TEXTS))


@pytest.fixture(scope="module")
def output(mariadb):
    return support.server_database(mariadb, [emission(1.5), emission(25, sourceTypeID=31)], runs=[run()])


@pytest.mark.slow
def test_rows_without_their_table_need_column_names(mariadb, output, tmp_path):
    assert nox(saved(tmp_path / "a.sql", dumped(mariadb, "--no-create-info", "--complete-insert", output))) == 26.5
    with pytest.raises(InputError, match=r"b\.sql:\d+: nothing names the columns of movesoutput"):
        nox(saved(tmp_path / "b.sql", dumped(mariadb, "--no-create-info", output)))


@pytest.mark.slow
def test_a_dump_with_no_closing_lines_says_so(cli, mariadb, output, tmp_path):
    path = saved(tmp_path / "d.sql", dumped(mariadb, "--compact", output))
    assert "cannot show" in " ".join(cli("convert", path, "-o", tmp_path / "out.csv").stderr.split())


@pytest.mark.parametrize(
    ("where", "words", "tons"),
    [("sourceTypeID=21", "WHERE sourceTypeID=21", 1.5), ("1 limit 1", "LIMIT 1", 1.5), ("1 limit 1, 9", "1, 9", 25)],
)
@pytest.mark.slow
def test_a_dump_that_was_filtered_blocks(mariadb, output, tmp_path, where, words, tons):
    path = saved(tmp_path / "d.sql", dumped(mariadb, f"--where={where}", output, "movesoutput"))
    units = {"moves__mass_unit": "ton", "moves__time_period": "Year"}
    assert words in support.blocked(path, **units)["moves.filtered-export"].headline
    data = support.inventory(path, check__waive="moves.filtered-export", **units)
    assert support.totals(data, "pollutant") == {"NOX": tons}


@pytest.mark.parametrize("where", ["1=1", "true LIMIT 500"])
@pytest.mark.slow
def test_a_clause_that_left_nothing_out_is_no_filter(mariadb, output, tmp_path, where):
    assert nox(saved(tmp_path / "d.sql", dumped(mariadb, f"--where={where}", output))) == 26.5


def test_the_query_above_an_exported_result_is_read(tmp_path):
    query = "/*\n-- Query: SELECT * FROM movesoutput\nwhere monthID = 7\nLIMIT 0, 1000\n\n-- Date: 2026-01-01\n*/\n"
    rows = "INSERT INTO `movesoutput` (`yearID`,`countyID`,`pollutantID`,`emissionQuant`) VALUES (2022,36109,3,1);\n"
    checks = support.blocked(saved(tmp_path / "d.sql", query + rows), moves__mass_unit="g", moves__time_period="Year")
    assert "WHERE monthID = 7, so" in checks["moves.filtered-export"].headline


@pytest.mark.slow
def test_several_databases_are_each_read(mariadb, output, awkward, tmp_path):
    other = support.server_database(mariadb, [emission(2, countyID=36023, sourceTypeID=id) for id in (21, 31)])
    path = saved(tmp_path / "d.sql", dumped(mariadb, "--databases", output, awkward, other))
    assert totals(inventory(path), "county") == {"36109": 26.5, "36023": 4}


@pytest.mark.slow
def test_a_folder_with_a_file_for_each_table(mariadb, output, tmp_path):
    for table in ("movesoutput", "movesrun"):
        saved(tmp_path / f"out_{table}.sql", dumped(mariadb, output, table))
    assert nox(tmp_path) == 26.5
    with pytest.raises(InputError, match="name their folder"):
        nox(tmp_path / "*.sql")
    saved(tmp_path / "whole.sql", dumped(mariadb, output))
    with pytest.raises(InputError, match=r"out_movesoutput\.sql and whole\.sql each hold movesoutput"):
        nox(tmp_path)


def test_a_folder_with_exports_may_hold_a_script_but_no_dump(tmp_path):
    support.csv_folder(tmp_path, [emission(7)])
    saved(tmp_path / "script.sql", "CREATE TABLE t (a int);\nUPDATE t SET a = 1;\n")
    assert nox(tmp_path) == 7
    saved(tmp_path / "d.sql", HEIDI)
    with pytest.raises(InputError, match="both a dump and exported tables"):
        nox(tmp_path)


def save_in_every_packing(folder, content):
    with zipfile.ZipFile(folder / "d.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("d.sql", content)
    return [saved(folder / "d.sql", content), saved(folder / "d.gz", gzip.compress(content)), folder / "d.zip"]


@pytest.mark.parametrize("verb", ["INSERT INTO", "INSERT IGNORE INTO", "REPLACE INTO"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_heidisql_plain_gzipped_and_zipped(tmp_path, verb, encoding):
    for path in save_in_every_packing(tmp_path, HEIDI.replace("INSERT INTO", verb).encode(encoding)):
        assert dump.holds(Source(str(path)))
        assert rows(path, "movesrun") == [(1, "Year", "ton", "Doña's C:\\runs", 5, b"\0\xff")]
        assert [quantity for *_, quantity in rows(path, "movesoutput")] == [1.5, 25, 100]
    assert dump.holds(Source(str(tmp_path)))


@pytest.mark.slow
def test_a_job_reads_a_dump_plain_gzipped_zipped_and_in_a_folder(tmp_path):
    assert [nox(path) for path in save_in_every_packing(tmp_path, HEIDI.encode("utf-16"))] == [126.5] * 3
    (tmp_path / "d.gz").unlink()
    assert nox(tmp_path) == 126.5


@pytest.mark.parametrize(
    ("encoding", "mark"), [("latin-1", ""), ("utf-8-sig", ""), ("utf-16-le", "\ufeff"), ("utf-16-be", "\ufeff")]
)
def test_set_names_holds_unless_another_program_saved_the_dump_as_unicode(tmp_path, encoding, mark):
    text = f"{mark}SET NAMES latin1;\nCREATE TABLE t (a text);\nINSERT INTO t VALUES ('Doña');\n"
    assert rows(saved(tmp_path / "d.sql", text.encode(encoding)), "t") == [("Doña",)]


@pytest.mark.parametrize("form", ["mariadb", "heidi", "gzip"])
@pytest.mark.slow
def test_a_dump_cut_at_any_byte_is_refused_or_whole(mariadb, output, tmp_path, form):
    whole = dumped(mariadb, "--skip-extended-insert", output) if form == "mariadb" else HEIDI.encode()
    whole = gzip.compress(whole) if form == "gzip" else whole
    expected = rows(saved(tmp_path / "d.sql", whole), "movesoutput")
    read_count = 0
    for size in range(len(whole)):
        path = saved(tmp_path / "d.sql", whole[:size])
        try:
            databases = dump.databases(Source(str(path), "d"))
        except InputError:
            continue
        if databases:
            read_count += 1
            assert b"SET SQL_MODE=" in whole[:size]
            assert (rows(path, "movesoutput"), len(rows(path, "movesrun"))) == (expected, 1)
    assert (read_count == 0) == (form == "gzip")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE movesoutput SET emissionQuant = 0", "only a server"),
        ("DELETE FROM movesoutput WHERE pollutantID = 3", "only a server"),
        ("/*!40000 UPDATE movesoutput SET emissionQuant = 0 */", "only a server"),
        ("/*M!100100 DELETE FROM movesoutput LIMIT 1 */", "only a server"),
        ("DELIMITER //\nUPDATE movesoutput SET yearID = 1//\nDELIMITER ", "only a server"),
        ("INSERT INTO movesoutput SELECT * FROM movesoutput", "only a server"),
        ("CREATE TABLE b (a int) SELECT 1 AS a", "only a server"),
        ("ALTER TABLE movesoutput DROP yearID", "only a server"),
        ("ALTER USER a IDENTIFIED BY 'secret'", "work out 'ALTER USER a IDENTIFIED BY'"),
        ("ROLLBACK", "only a server"),
        ("INSERT INTO movesoutput VALUES (1,2022,36109,3,21,1,2*3)", r"only a server can work out '2\*3"),
        ("INSERT INTO movesoutput VALUES (1,2022,36109,3,21,1,2) ON DUPLICATE KEY UPDATE yearID=1", "only a server"),
        ("INSERT INTO movesoutput VALUES (1,2022,36109,3,21,1,2,5)", "8 values for 7 columns"),
        ("INSERT INTO movesoutput VALUES (1,2022,36109,3,21,1,1.2.3)", "emissionQuant holds '1.2.3'"),
        ("INSERT INTO movesoutput (yearID) VALUES (2022)", "for a server to work out"),
        ("TRUNCATE movesoutput", "made anew"),
        ("DROP DATABASE `out`", "dropped after it got rows"),
        ("SET NAMES cp1251", "the dump is in cp1251"),
    ],
)
def test_what_needs_a_server_is_refused_with_its_line(tmp_path, statement, message):
    before, mark, after = HEIDI.partition("SET @OLDTMP")
    line = before.count("\n") + 1 + statement.startswith("DELIMITER")
    with pytest.raises(InputError, match=rf"d\.sql:{line}: .*{message}"):
        nox(saved(tmp_path / "d.sql", f"{before}{statement};\n{mark}{after}"))


@pytest.mark.slow
def test_joined_dumps_and_rows_after_a_trigger_are_refused(mariadb, output, tmp_path):
    data = dumped(mariadb, "--no-create-info", "--complete-insert", output)
    late = HEIDI.replace("DROP TABLE", "INSERT INTO movesoutput VALUES (1,2022,36109,3,21,1,2);\nDROP TABLE")
    cases = {"second dump": data * 2, "cut short": data[: data.index(b"UNLOCK")] + data, "after a trigger": late}
    for number, (message, content) in enumerate(cases.items()):
        with pytest.raises(InputError, match=message):
            nox(saved(tmp_path / f"{number}.sql", content))


def test_a_statement_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(statements, "_READ_BYTES", 33 << 20)  # each read scans the statement again
    content = b"INSERT INTO t (a) VALUES ('" + b"x" * (34 << 20) + b"');\n"
    with pytest.raises(InputError, match=r"d\.sql:1: a statement may have at most 32 MB"):
        contents.scan_dump(saved(tmp_path / "d.sql", content))


def test_a_dump_that_changes_while_it_is_read_is_refused(tmp_path):
    path = saved(tmp_path / "d.sql", HEIDI)
    with dump.open_database(Source(str(path), "d", "out")) as database:
        saved(path, HEIDI.replace("1.5", "11.5"))
        with pytest.raises(TemporaryError, match="changed while it was read"):
            list(database.tables["emissions"].typed_rows(["emissionQuant"]))
