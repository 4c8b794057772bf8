"""A sheet that lacks a column stops the job, unless it is shown to be a remark or to restate another."""

import pytest

from moves_etl import Column, DeclaredTable, InputError, open_tables, read_table
from moves_etl.tables.declared.sheets import account_for_sheet
from tests.tables.declared.conftest import ACTIVITY, FACTORS, GAS, INVENTORY, PAINT, save_book

OIL = "2104004000"
REMEDY = "start its name with Notes"
EMISSIONS = DeclaredTable(
    "emissions",
    [
        Column("county", required=True),
        Column("scc", required=True),
        Column("pollutant", required=True),
        Column("emissions", required=True, aliases=["tons"]),
    ],
    key=["county", "scc", "pollutant"],
)
# NOX is 1,210.75 tons in Kent (10001) and 150 in New Castle; VOC is 7.3 and 20.
DATA = f"""county,scc,pollutant,emissions
10001,{GAS},NOX,1200.5
10001,{PAINT},NOX,10.25
10001,{PAINT},VOC,7.3
10003,{GAS},NOX,150
10003,{PAINT},VOC,20"""
TOTALS = "County,Pollutant,Tons\n10001,NOX,1210.75\n10003,NOX,150\n10001,VOC,7.3\n10003,VOC,20"
NEW_AMOUNTS = "County,NOx (tpy),VOC (tpy)\n10001,5,1"
NEW_SOURCE = f"SCC,Kent,Sussex\n{OIL},5,1"


def read_book(tmp_path, sheets):
    save_book(tmp_path / "book.xlsx", **{"Data": DATA} | sheets)
    return read_table(tmp_path / "book.xlsx", EMISSIONS)["emissions"].sum()


@pytest.mark.parametrize(
    "sheets",
    [
        {"Totals": TOTALS},
        {"Totals": f"{TOTALS}\nTotal,NOX,1360.75\nGrand total,,1388.05"},
        {"Summary": "County,NOx (tpy),VOC (tpy),Total\n10001,1211,7,1218\n10003,150,20,170"},
        {"Results": "County,Pollutant,Tons,% of state\nKent,NOX,1210.8,89\nNew Castle,NOX,150.0,11"},
        {"Pivot": f"SCC,Kent,New Castle\n{GAS},1200.5,150\n{PAINT},17.55,20"},
        {"Sector totals": "SCC,Pollutant,Tons\n2104000000,NOX,1350.5"},
        {"QA check": "County,Pollutant,Pounds,Difference\n10003,NOX,300000,0.001"},
        {"County totals": TOTALS, "State totals": "SCC,Pollutant,Tons\nAll,VOC,27.3"},
        {"Method notes": f"SCC,Pollutant,Source,Note\n{OIL},NOX,AP-42,1998"},
        {"Notes on oil": NEW_SOURCE},
        {"Read me": NEW_AMOUNTS},
        {"Areas": "County,Pollutant,Fraction\n10001,NOX,0.5"},
    ],
    ids=lambda sheets: next(iter(sheets)),
)
def test_totals_and_notes_pass(tmp_path, sheets):
    assert read_book(tmp_path, sheets) == pytest.approx(1388.05)


@pytest.mark.parametrize("text", [NEW_AMOUNTS, NEW_SOURCE])
@pytest.mark.parametrize("name", ["Oil results", "Checkpoints", "Total", "Oil (see note)", "Oil notes", "Roundabouts"])
def test_a_name_alone_excuses_no_amounts(tmp_path, name, text):
    with pytest.raises(InputError, match=f"there is no column.*{REMEDY}"):
        read_book(tmp_path, {name: text})


@pytest.mark.parametrize(
    "sheets",
    [
        pytest.param({"Totals": f"{TOTALS}\n10005,NOX,33"}, id="a further county"),
        pytest.param({"Totals": TOTALS.replace("1210.75", "1215.75")}, id="a total of more than was read"),
        pytest.param({"Totals": "County,Pollutant,Tons\n10001,NOX,150"}, id="another county's amount"),
        pytest.param({"Totals": "County,NOx (tpy),SO2 (tpy)\n10003,150,64"}, id="a further pollutant"),
        pytest.param({"Totals": f"SCC,County,NOx\n{OIL},10003,150"}, id="the same amount of another source"),
        pytest.param({"Totals": TOTALS + "\n10003,NOX,150" * 250 + "\n10005,NOX,33"}, id="far down"),
        pytest.param({"Totals": f"{NEW_AMOUNTS},,stray"}, id="no table"),
        pytest.param({"Results": NEW_AMOUNTS, "Check": NEW_AMOUNTS}, id="two that restate each other"),
        pytest.param({"Results": NEW_AMOUNTS, "Notes": NEW_AMOUNTS}, id="restates a remark"),
        pytest.param({"Area sources": NEW_SOURCE}, id="no table of areas"),
    ],
)
def test_an_amount_that_was_not_read_stops_the_job(tmp_path, sheets):
    with pytest.raises(InputError, match=REMEDY):
        read_book(tmp_path, sheets)


def test_a_file_of_totals_may_restate_another_file(tmp_path):
    for name, text in {"data": DATA, "totals": TOTALS}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    data, totals = (open_tables(tmp_path / f"{name}.csv")[0] for name in ("data", "totals"))
    account_for_sheet(totals, [EMISSIONS], None, [data, totals])
    with pytest.raises(InputError, match=REMEDY):
        account_for_sheet(totals, [EMISSIONS], None, [totals])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("Oil", NEW_AMOUNTS, 2),
        ("Oil", NEW_SOURCE, 2),
        ("Byproducts", NEW_SOURCE, 2),
        ("Oil results", NEW_SOURCE, 2),
        ("Notes on oil", NEW_SOURCE, 0),
        ("Totals", "County,NOx (tpy)\n10001,50\n10003,150\nTotal,200", 0),
        ("Codes", f"SCC,Description\n{OIL},Oil", 0),
        ("Census", "County,Population\n10001,180000", 0),
        ("Contacts", "Author,Phone\nDesk,555", 0),
    ],
)
def test_a_further_sheet_of_an_inventory(cli, tmp_path, name, text, code):
    save_book(tmp_path / "book.xlsx", Gas=INVENTORY, **{name: text})
    result = cli("convert", tmp_path / "book.xlsx", "-o", tmp_path / "out.csv")
    assert (result.exit_code, REMEDY in result.stderr) == (code, bool(code)), result.stderr


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (f"County,SCC,NOx (tpy)\n10001,{GAS},50\n10003,{GAS},150", 0),
        (f"County,SCC,NOx (tpy)\n10001,{OIL},50", 2),
        (f"County,SCC,Throughput\n10005,{GAS},700", 2),
    ],
)
def test_a_calculation_may_have_its_own_results_beside_it(cli, tmp_path, text, code):
    save_book(tmp_path / "book.xlsx", Activity=ACTIVITY, Factors=FACTORS, Results=text)
    result = cli("convert", tmp_path / "book.xlsx", "--from", "calculate", "-o", tmp_path / "out.csv")
    assert (result.exit_code, REMEDY in result.stderr) == (code, bool(code)), result.stderr
