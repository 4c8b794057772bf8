"""Writes synthetic MOVES databases, and reads results back with no help from the code under test."""

import csv
import sqlite3
import zipfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import polars as pl
import pytest
from lxml import etree

import moves_etl

GRAMS = {"g": 1, "kg": 1000, "lb": 453.59237, "ton": 907184.74}
DAYS = dict(enumerate([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], 1))
IDENTITY = ("--user-id", "demo", "--program-system-code", "NYDEC")
_CELL = {"MOVESRunID": 1, "iterationID": 1, "yearID": 2022, "monthID": None, "dayID": None, "hourID": None}
_CELL |= {"stateID": 36, "countyID": 36109, "sourceTypeID": 21, "fuelTypeID": 1, "modelYearID": None, "roadTypeID": 5}
_CELL |= {"SCC": None}
WHOLE = {"processID": None, "roadTypeID": None}  # such a row holds the starts too, so it may be submitted
NONROAD = {"sourceTypeID": None, "roadTypeID": 100, "SCC": "2265004010"}


def emission(quantity=1.0, **columns):
    return _CELL | {"pollutantID": 3, "processID": 1, "emissionQuant": quantity} | columns


def miles(quantity=1e6, **columns):
    return _CELL | {"activityTypeID": 1, "activity": quantity} | columns


def run(id=1, period="Year", mass="ton", **columns):
    row = {"MOVESRunID": id, "outputTimePeriod": period, "massUnits": mass, "distanceUnits": "mi", "energyUnits": "J"}
    row |= {"scale": "Inv", "domain": "SINGLE", "models": "onroad", "masterVersion": "MOVES5.0.0"}
    return (
        row | {"runSpecFileName": f"C:\\runs\\run{id}.mrs", "expectedDONEFiles": 4, "retrievedDONEFiles": 4} | columns
    )


def days(quantity=1.0, months=DAYS, kinds=(2, 5), make=emission, **columns):
    """A typical day of each kind in each month."""
    return [make(quantity, monthID=month, dayID=day, **columns) for month in months for day in kinds]


def tables(emissions, activity=(), runs=None, errors=()):
    named = {"movesoutput": emissions, "movesactivityoutput": activity, "movesrun": [run()] if runs is None else runs}
    named["moveserror"] = [{"MOVESRunID": id, "errorMessage": message} for id, message in errors]
    return {name: list(rows) for name, rows in named.items() if rows}


def write_csv(path, rows):
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def csv_folder(folder, *args, **kwargs):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables(*args, **kwargs).items():
        write_csv(folder / f"{name}.csv", rows)
    return folder


def parquet_folder(folder, *args, **kwargs):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables(*args, **kwargs).items():
        pl.DataFrame(rows, infer_schema_length=None).write_parquet(folder / f"{name}.parquet")
    return folder


def sqlite_file(path, *args, **kwargs):
    with closing(sqlite3.connect(path)) as database, database:
        for name, rows in tables(*args, **kwargs).items():
            database.execute(f"CREATE TABLE {name} ({', '.join(rows[0])})")
            marks = ", ".join("?" * len(rows[0]))
            database.executemany(f"INSERT INTO {name} VALUES ({marks})", [tuple(row.values()) for row in rows])
    return path


def _sql_type(column):
    if column in ("emissionQuant", "activity") or column.endswith(("Mean", "Sigma")):
        return "FLOAT"
    if column.endswith(("ID", "Files")):
        return "INT UNSIGNED" if column in ("countyID", "zoneID", "linkID") else "SMALLINT UNSIGNED"
    return "CHAR(10)" if column == "SCC" else "VARCHAR(255)"


def server_database(server, *args, name=None, **kwargs):
    """The name of a new database with MOVES's column types."""
    name = server.new_database(name)
    with server.connect(name) as connection, connection.cursor() as cursor:
        for table, rows in tables(*args, **kwargs).items():
            cursor.execute(f"CREATE TABLE {table} ({', '.join(f'{c} {_sql_type(c)}' for c in rows[0])}) ENGINE=MyISAM")
            marks = ", ".join(["%s"] * len(rows[0]))
            cursor.executemany(f"INSERT INTO {table} VALUES ({marks})", [tuple(row.values()) for row in rows])
    return name


def runspec(path, step="Year", mass="U.S. Ton", months=DAYS, kinds=(2, 5), hours=(1, 24), processes=()):
    times = "".join(f'<month id="{m}"/>' for m in months) + "".join(f'<day id="{d}"/>' for d in kinds)
    pairs = "".join(f'<pollutantprocessassociation pollutantkey="{a}" processkey="{b}"/>' for a, b in processes)
    path.write_text(
        f'<runspec version="MOVES5.0.0"><timespan><year key="2022"/>{times}<beginhour id="{hours[0]}"/>'
        f'<endhour id="{hours[1]}"/></timespan>'
        f"<pollutantprocessassociations>{pairs}</pollutantprocessassociations>"
        f'<outputtimestep value="{step}"/><outputfactors><distancefactors units="Miles"/>'
        f'<massfactors units="{mass}"/></outputfactors></runspec>'
    )
    return path


def sample_rows(path):
    """A sample's rows as Python values."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))

    def value(column, text):
        return None if text in ("NA", "") else float(text) if _sql_type(column) == "FLOAT" else int(text)

    return [{column: value(column, text) for column, text in row.items()} for row in rows]


def _dotted(options):
    return {name.replace("__", "."): value for name, value in options.items()}


def inventory(sources, transforms=(), **options):
    """The library's result. `periods__periods=...` sets periods.periods."""
    return moves_etl.read(sources, transforms=transforms, options=_dotted(options))


def totals(data, *keys, table="emissions", value="emissions"):
    """Sums by some columns, keyed by the value alone where there is one column."""
    sums = defaultdict(float)
    for row in data[table].iter_rows(named=True):
        sums[row[keys[0]] if len(keys) == 1 else tuple(row[key] for key in keys)] += row[value]
    return dict(sums)


def blocked(sources, transforms=(), **options):
    """The checks that block a job, by ID."""
    with pytest.raises(moves_etl.BlockedError) as caught:
        inventory(sources, transforms, **options)
    return {result.id: result for result in caught.value.report.checks if result.blocks}


def warnings(data):
    return {result.id: result for result in data.meta["report"].checks if result.status == "failed"}


def ledger(data):
    return {(line.pollutant, line.period): line for line in data.meta["report"].ledger}


def submission(path):
    """The root of a submission's XML."""
    if Path(path).suffix == ".xml":
        return etree.parse(str(path)).getroot()
    with zipfile.ZipFile(path) as archive:
        (name,) = archive.namelist()
        return etree.fromstring(archive.read(name))


def submitted(path):
    """A submission's emissions by county, SCC, period and pollutant."""
    found = {}
    for record in submission(path).iter("{*}ReportingPeriodEmissions"):
        period, process, location = list(record.iterancestors())[:3]
        key = location.findtext("{*}StateAndCountyFIPSCode"), process.findtext("{*}SourceClassificationCode")
        key += period.findtext("{*}ReportingPeriodTypeCode"), record.findtext("{*}PollutantCode")
        assert key not in found
        found[key] = float(record.findtext("{*}TotalEmissions"))
    return found


def assert_valid(path, shared, version="2.0"):
    root = submission(path)
    etree.XMLSchema(etree.parse(str(shared / "eis" / "xsd" / f"submission_v{version}.xsd"))).assertValid(root)
    assert root.find(f"{{*}}Payload/{{http://www.exchangenetwork.net/schema/cer/{version[0]}}}CERS") is not None
