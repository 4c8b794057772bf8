"""Flat files in and out. Files are made and read back here by position, as SMOKE does. The data is synthetic."""

import csv
import gzip
import json
from types import SimpleNamespace

import polars as pl
import pytest

import moves_etl
from moves_etl_ff10.reader import Ff10Reader
from tests import support
from tests.support import DAYS, IDENTITY, WHOLE, emission, inventory, miles, submitted, totals

MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
NAMES = "country_cd,region_cd,tribal_code,census_tract_cd,shape_id,scc,emis_type,poll,ann_value" + ",x" * 11
NAMES += "".join(f",{month.lower()}_value" for month in MONTHS) + ",y" * 12 + ",comment"
TOP = "#FORMAT=FF10_NONPOINT\n#COUNTRY=US\n#YEAR=2022\n"
COATING = "2401001000"


def row(poll="VOC", annual=12, months=(), country="US", region="9011", tribe="", kind="", comment=""):
    cells = [country, region, tribe, "", "", COATING, kind, poll, annual, *[""] * 11, *months]
    return ",".join(map(str, [*cells, *[""] * (44 - len(cells)), comment])) + "\n"


def read_flat(path, **options):
    """What the reader alone makes of a file, which it must claim."""
    reader, source = Ff10Reader(**options), moves_etl.Source(str(path), path.name)
    assert reader.claims(source)
    context = SimpleNamespace(notice=lambda message: None, progress=lambda *amounts: None)
    return {"emissions": pl.concat(batch["emissions"] for batch in reader.read(source, context))}


def written(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line[0] == "#"], list(csv.reader(line for line in lines if line[0] != "#"))[1:]


@pytest.fixture
def flat(tmp_path):
    def make(*rows, top=TOP + NAMES + "\n"):
        (tmp_path / "in.csv").write_text(top + "".join(rows), encoding="utf-8")
        return tmp_path / "in.csv"

    return make


@pytest.fixture
def to_ff10(cli, tmp_path):
    return lambda source, *flags: cli("convert", source, "-o", tmp_path / "out.csv", "--to", "ff10", *flags)


@pytest.fixture
def daily(tmp_path):
    """A ton of NOx and a million miles on every day of the year."""
    activity = support.days(1e6, make=miles)
    return support.csv_folder(tmp_path / "run", support.days(1.0, **WHOLE), activity, [support.run(period="Day")])


@pytest.mark.slow
@pytest.mark.parametrize(
    "top",
    [
        TOP + NAMES + "\n",
        f'#FORMAT   FF10_NONROAD\n#COUNTRY  US\n#YEAR  2022\n#DESC a 5" pipe, scc\n# {NAMES.upper()}\n',
        TOP + "#DESC no names, scc\n",
        '\ufeff"#FORMAT=FF10_ONROAD",,\r\n#YEAR=2022,,\r\n' + NAMES + "\r\n",
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_every_form_of_heading_reads_alike(flat, top, packed):
    path = flat(row("PM2_5", 1), row("PM10", 2), row("EXH__100414", 3), top=top)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert totals(inventory(path), "county", "year", "pollutant", "emissions_type", "unit") == {
        ("09011", 2022, "PM25-PRI", None, "TON"): 1,
        ("09011", 2022, "PM10-PRI", None, "TON"): 2,
        ("09011", 2022, "100414", "X", "TON"): 3,
    }


@pytest.mark.parametrize(
    ("annual", "months", "values", "expected"),
    [
        (78, range(1, 13), "both", [78, *range(1, 13)]),
        ("", range(1, 13), "both", [78, *range(1, 13)]),
        (5, [2, "", 3], "both", [5, 2, 0, 3, *[0] * 9]),
        (5, [0] * 12, "both", [5]),
        (5, [1] * 12, "annual", [5]),
        (5, [1] * 12, "monthly", [12, *[1] * 12]),
    ],
)
def test_months(flat, annual, months, values, expected):
    data = read_flat(flat(row(annual=annual, months=months)), values=values)
    assert totals(data, "period") == dict(zip(["A", *MONTHS], expected, strict=False))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (row(months=[2] * 12), "months add up to 24"),
        (row(annual="", months=[2]), "some months are empty"),
        (row(annual=""), "ann_value is empty"),
        (row(annual=-9), "not an amount"),
        (row(annual="lots"), "cannot be read"),
        (row("EXH__VOC", kind="E"), "contradicts"),
        (row(country="US."), "not a country's code"),
        (row(region="1090110"), "not a county"),
        (row()[:29], "cut short"),
        ("#YEAR=2023\n" + row(), "year changes"),
        ("#FORMAT=FF10_POINT\n", "FF10_POINT"),
    ],
)
def test_a_bad_row_is_named(flat, bad, message):
    with pytest.raises(moves_etl.InputError, match=f"in.csv:6: .*{message}"):
        read_flat(flat(row("CO"), bad))


def test_a_gzip_cut_short_is_refused(flat):
    path = flat(*(row(annual=n) for n in range(2000)))
    path.write_bytes(gzip.compress(path.read_bytes())[:-200])
    with pytest.raises(moves_etl.InputError, match="cut short"):
        inventory(path)


@pytest.mark.slow
def test_the_canadian_sample_is_never_silently_american(cli, shared, to_ff10, tmp_path):
    sample = shared / "samples" / "ff10" / "nonpoint.csv"
    assert totals(inventory(sample), "county", "country", "pollutant")[None, "CA36061", "NOX"] == pytest.approx(
        21713.145
    )
    assert list(totals(inventory(sample, ff10__country="US"), "county")) == ["36061"]
    result = cli("convert", sample, "-o", tmp_path / "s.zip", *IDENTITY)
    assert (result.exit_code, "ff10.country=US" in result.stderr) == (1, True)
    assert to_ff10(sample).exit_code == 0
    top, rows = written(tmp_path / "out.csv")
    assert ("#COUNTRY=CANADA" in top, rows[0][:2]) == (True, ["CA", "36061"])


@pytest.mark.slow
def test_tribes_and_comments_survive(flat, to_ff10, tmp_path):
    source = flat(row(region="88206", comment='"=1+1, ""so""\nsay"'), row(tribe="7"))
    assert to_ff10(source).exit_code == 0
    assert [(r[1], r[2], r[44]) for r in written(tmp_path / "out.csv")[1]] == [
        ("88007", "007", ""),
        ("88206", "206", "'=1+1, 'so' say"),
    ]
    back = totals(inventory(tmp_path / "out.csv"), "county", "tribe", "comment")
    assert back == {(None, "007", None): 12, (None, "206", "=1+1, 'so' say"): 12}


def test_text_with_spaces_is_quoted_as_smoke_splits_at_them(flat, to_ff10, tmp_path):
    words = " ".join(["word"] * 17)
    assert to_ff10(flat(row(comment=words))).exit_code == 0
    assert (tmp_path / "out.csv").read_text().endswith(f',"{words}"\n')


def test_a_mode_that_eis_lacks_is_left_off(flat):
    assert totals(inventory(flat(row("EPM__VOC"))), "pollutant") == {"VOC": 12}


@pytest.mark.slow
def test_brake_and_tire_wear_have_smokes_names(to_ff10, tmp_path):
    cell = {"county": "36109", "scc": "2201210080", "period": "A", "emissions": 1, "unit": "TON", "year": 2022}
    kinds = [("B", "PM25-PRI"), ("T", "PM10-PRI"), ("X", "PM25-PRI")]
    source = support.write_csv(tmp_path / "t.csv", [cell | {"emissions_type": t, "pollutant": p} for t, p in kinds])
    assert to_ff10(source).exit_code == 0
    assert {cells[7] for cells in written(tmp_path / "out.csv")[1]} == {"BRK__PM2_5", "TIR__PM10", "EXH__PM25-PRI"}
    assert set(totals(inventory(tmp_path / "out.csv"), "emissions_type", "pollutant")) == set(kinds)


@pytest.mark.slow
def test_a_nonpoint_file_becomes_a_submission_and_repeats_are_added_only_when_asked(cli, flat, to_ff10, tmp_path):
    source, out = flat(row(region="36109", annual=2), row(region="36109", annual=3)), tmp_path / "s.zip"
    assert cli("convert", source, "-o", out, *IDENTITY).exit_code == 1
    assert "given twice" in to_ff10(source).stderr
    result = cli("convert", source, "-o", out, *IDENTITY, "--transform", "totals")
    assert result.exit_code == 0, result.stderr
    assert submitted(out) == {("36109", COATING, "A", "VOC"): 5}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["tompkins", "monthly"])
def test_by_way_of_ff10_the_submission_has_the_same_totals(cli, request, daily, to_ff10, tmp_path, case):
    source, flags = daily, ["--periods", "annual,monthly"]
    if case == "tompkins":
        source, flags = request.getfixturevalue("shared") / "samples" / "tompkins-2022", []
    assert to_ff10(source, *flags).exit_code == 0
    assert cli("convert", source, "-o", tmp_path / "a.zip", *IDENTITY, *flags).exit_code == 0
    result = cli("convert", tmp_path / "out.csv", "-o", tmp_path / "b.zip", *IDENTITY)
    assert result.exit_code == 0, result.stderr
    submission = submitted(tmp_path / "b.zip")
    assert submission == pytest.approx(submitted(tmp_path / "a.zip"), rel=2e-7)
    nox = sum(tons for key, tons in submission.items() if key[2:] == ("A", "NOX"))
    assert nox == pytest.approx(304.573671 if case == "tompkins" else 365)
    assert cli("diff", tmp_path / "out.csv", source, *flags).exit_code == 0


@pytest.mark.slow
def test_values_stand_where_smoke_reads_them(cli, daily, to_ff10, tmp_path):
    assert to_ff10(daily, "--periods", "monthly,ozone-day", "--report", tmp_path / "r.json").exit_code == 0
    top, (cells,) = written(tmp_path / "out.csv")
    assert top[:3] == ["#FORMAT=FF10_ONROAD", "#COUNTRY=US", "#YEAR=2022"]
    assert (len(cells), cells[1], cells[5], cells[7], float(cells[8])) == (45, "36109", "2201210080", "NOX", 365)
    assert list(map(float, cells[20:32])) == list(DAYS.values())
    (day,) = [line for line in json.loads((tmp_path / "r.json").read_text())["ledger"] if line["period"] == "O3D"]
    assert (day["written"], len(day["dropped"])) == (0, 1)
    assert cli("diff", tmp_path / "out.csv", daily).exit_code == 1


@pytest.mark.slow
def test_part_of_a_year_is_never_written_as_a_year(daily, to_ff10, tmp_path):
    assert "neither a whole year" in to_ff10(daily, "--periods", "jul").stderr
    assert not (tmp_path / "out.csv").exists()
    assert "only part of their year" in to_ff10(daily, "--periods", "annual,jul").stderr
    assert written(tmp_path / "out.csv")[1][0][20:32] == [""] * 12


@pytest.mark.slow
def test_each_category_has_its_file_in_short_tons(to_ff10, tmp_path):
    cell = {"county": "36109", "period": "A", "pollutant": "NOX", "emissions": 500, "unit": "LB"}
    sccs = {"onroad": "2201210080", "nonroad": "2265004010", "nonpoint": COATING}
    source = support.write_csv(tmp_path / "t.csv", [cell | {"scc": scc} for scc in sccs.values()])
    assert "needs its year" in to_ff10(source).stderr
    assert to_ff10(source, "--set", "ff10.year=2020").exit_code == 0
    for name, scc in sccs.items():
        top, (cells,) = written(tmp_path / f"out-{name}.csv")
        assert (top[0], cells[5], cells[8]) == (f"#FORMAT=FF10_{name.upper()}", scc, "0.25")


@pytest.mark.slow
def test_activity(daily, to_ff10, tmp_path):
    amounts = {1: 900.0, 6: 40.0, 3: 1.0, 13: 2.0, 14: 4.0, 15: 8.0, 7: 99.0}
    activity = [miles(amount, activityTypeID=id) for id, amount in amounts.items()]
    source = support.csv_folder(tmp_path / "year", [emission(1e-3)], activity)
    assert to_ff10(source, "--set", "ff10.activity=true").exit_code == 0
    top, rows = written(tmp_path / "out-activity.csv")
    assert top[0] == "#FORMAT=FF10_ACTIVITY"
    assert {(cells[8], cells[5]): float(cells[9]) for cells in rows} == {
        ("VMT", "2201210500"): 900,
        ("VPOP", "2201210100"): 40,
        ("HOTELLING", "2201210153"): 1,
        ("HOTELLING", "2201210191"): 2,
    }
    assert to_ff10(daily, "--set", "ff10.activity=true", "--periods", "monthly").exit_code == 0
    (cells,) = written(tmp_path / "out-activity.csv")[1]
    assert list(map(float, [cells[9], *cells[13:25]])) == [365e6, *(1e6 * days for days in DAYS.values())]


def test_activity_that_is_absent_is_an_error(flat, to_ff10):
    assert "no onroad miles" in to_ff10(flat(row()), "--set", "ff10.activity=true").stderr


@pytest.mark.slow
def test_a_compressed_file_of_miles_from_kilometers(cli, tmp_path):
    runs = [support.run(distanceUnits="km"), support.run(2, "Day", models="nonroad")]
    emissions = [emission(1e-3), *support.days(MOVESRunID=2, **support.NONROAD)]
    source = support.csv_folder(tmp_path / "km", emissions, [miles(1609.344)], runs)
    result = cli("convert", source, "-o", tmp_path / "o.gz", "--to", "ff10", "--set", "ff10.activity=true")
    assert result.exit_code == 0, result.stderr
    assert totals(inventory(tmp_path / "o-nonroad.gz"), "scc") == {"2265004010": 365}
    last = gzip.decompress((tmp_path / "o-onroad-activity.gz").read_bytes()).decode().splitlines()[-1]
    assert last.split(",")[8:10] == ["VMT", "1000.0"]


def test_a_row_never_overrules_a_foreign_heading(flat):
    with pytest.raises(moves_etl.InputError, match="the row says US"):
        inventory(flat(row(), top=TOP.replace("=US", "=MEXICO")))


def test_a_mass_in_a_unit_that_cannot_be_converted_is_not_left_out(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text(
        "county,scc,year,period,pollutant,emissions,unit\n"
        "36109,2104006000,2022,A,NOX,5,TON\n36107,2104006000,2022,A,NOX,7,MEGAGRAM\n"
    )
    with pytest.raises(moves_etl.InputError, match=r"36107.* has the unit MEGAGRAM"):
        moves_etl.convert(source, tmp_path / "out.csv", writer="ff10")


def test_a_thousands_comma_that_shifts_a_total_into_the_reduction_is_refused(tmp_path):
    (tmp_path / "in.csv").write_text(
        "#FF10_NONPOINT\n#COUNTRY US\nUS,36109,,,,2401001000,,VOC,2,500.5" + "," * 35 + "\n"
    )
    with pytest.raises(moves_etl.InputError, match="thousands comma"):
        moves_etl.read(tmp_path / "in.csv")


@pytest.mark.parametrize("annual", ["1,000", "1,034.5", "12,100", "7,050.25", "1,234,567"])
def test_a_thousands_comma_is_refused_though_the_row_is_no_longer_than_the_others(flat, annual):
    shifted = row(annual=annual).removesuffix("," * annual.count(",") + "\n") + "\n"
    with pytest.raises(moves_etl.InputError, match=r"in.csv:5: .*thousands comma"):
        read_flat(flat(row("CO"), shifted, top=TOP))


@pytest.mark.parametrize(("annual", "values"), [("", "both"), (1245, "monthly")])
def test_a_thousands_comma_in_a_month_is_refused(flat, annual, values):
    with pytest.raises(moves_etl.InputError, match=r"in.csv:4: .*thousands comma"):
        read_flat(flat(row(annual=annual, months=[1, "234", *[1] * 11]), top=TOP), values=values)


@pytest.mark.parametrize(("annual", "reduction"), [(12, "34.5"), (0, "100"), (1.5, "100")])
def test_a_true_reduction_is_no_thousands_comma(flat, annual, reduction):
    controlled = row(annual=f"{annual},{reduction}").removesuffix(",\n") + "\n"
    assert totals(read_flat(flat(controlled, top=TOP)), "pollutant") == {"VOC": annual}


@pytest.mark.parametrize(
    "line",
    ["#FORMAT=FF10_AREA", "#FORMAT FF10_MOBILE", "#FORMAT=FF10", "#FF10", "#FF10 NONPOINT", "# format ff10_nonroad"],
)
def test_any_annual_format_is_read_as_in_smokes_getformt(flat, line):
    assert totals(read_flat(flat(row(), top=f"{line}\n#YEAR 2022\n")), "year") == {2022: 12}


@pytest.mark.parametrize("name", ["FF10_DAILY_NONPOINT", "FF10_HOURLY_POINT", "FF10_ACTIVITY", "FF10 POINT"])
def test_a_format_with_other_columns_is_refused(flat, name):
    with pytest.raises(moves_etl.InputError, match=f"in.csv:1: this is an {name} file"):
        inventory(flat(row(), top=f"#FORMAT={name}\n"))


@pytest.mark.parametrize(
    "comment",
    [
        "# Year 2017",
        "# Year 2020 values were grown by 3%",
        "#Year 2020 values were grown by 3%",
        "# YEAR=2017 in the first draft",
        "# Format follows the SMOKE manual",
        "# FF10_POINT",
        "#FF10_POINT sources are in another file",
        "# Country totals are left out",
        "# Country: Canada",
        "#DESC from the columns, region_cd, scc, poll, ann_value",
        "# scc,poll,ann_value",
        f"#DESC,{NAMES}",
    ],
)
@pytest.mark.parametrize("names", ["", NAMES + "\n"])
def test_a_comment_that_looks_like_a_heading_changes_nothing(flat, comment, names):
    data = read_flat(flat(row(), row("CO", 3), top=f"{TOP}{comment}\n{names}"))
    assert totals(data, "county", "year", "pollutant") == {("09011", 2022, "VOC"): 12, ("09011", 2022, "CO"): 3}


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_the_heading_and_smokes_syntax_are_read_in_any_encoding(tmp_path, encoding, ending):
    text = TOP + row("'VOC'", comment="Doña Ana ! checked")
    (tmp_path / "in.csv").write_bytes(text.replace("\n", ending).encode(encoding))
    assert totals(inventory(tmp_path / "in.csv"), "year", "pollutant", "comment") == {(2022, "VOC", "Doña Ana"): 12}


def test_smoke_moves_names_of_masses_become_codes(flat):
    """The names are those of pollutant_mapping*.csv in CEMPD/SMOKE-MOVES."""
    codes = {"EXH__CO_INV": "CO", "N2O_INV": "N2O", "RFL__VOC_INV": "VOC", "BENZENE_INV": "71432", "TOG_INV": "TOG"}
    assert set(totals(inventory(flat(*map(row, codes))), "pollutant")) == set(codes.values())
