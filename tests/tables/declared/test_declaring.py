"""A third party declares a table, and gets all that the built-in ones get."""

import polars as pl
import pytest

import moves_etl
from moves_etl import FIELDS, Column, DeclaredTable, Field, InputError, match_rules, read_table, testing
from tests.support import totals

RETROFITS = DeclaredTable(
    "retrofits",
    [
        Column("county", codes="county"),
        Column("scc", codes="scc"),
        Column("cut", "number", required=True, scale="percent"),
    ],
    key=["county", "scc"],
    rules=True,
    must_match=True,
)


@pytest.fixture
def retrofit(tmp_path):
    class Retrofit(moves_etl.Transform):
        name = "retrofit"

        def gathers(self):
            return True

        def apply(self, data, context):
            before = data["emissions"]
            rules = read_table(tmp_path / "cuts.csv", RETROFITS, context=context, known={"county": before["county"]})
            cuts = match_rules(rules, before, RETROFITS)["rule"].replace_strict(rules["line"], rules["cut"], default=0)
            after = before.with_columns(pl.col("emissions") * (1 - cuts / 100))
            context.change(before, after, "retrofits")
            return data.replace(emissions=after)

    def run(text):
        (tmp_path / "cuts.csv").write_text(text)
        rows = [{"emissions": 10}, {"emissions": 10, "county": "36023"}]
        return totals(testing.run_transform(Retrofit(), rows), "county")

    return run


def test_names_wildcards_and_percent_signs_are_read(retrofit):
    assert retrofit("County Name,SCC,Cut\ntompkins,2201*,25%\n") == {"36109": 7.5, "36023": 10}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("county,cut\n36001,25\n", "cuts.csv:2: 1 row.*match no emissions"),
        ("county,cut\n36109,25\n36109,30\n", "cuts.csv:3: an earlier row"),
        ("county,cut,fuel\n36109,25,diesel\n", "'fuel' is unknown.*may limit its rows to 'diesel'"),
        ("county,cutt\n36109,25\n", "Did you mean 'cutt' for cut"),
        ("county,cut\n36109,\n", "cuts.csv:2: cut is empty"),
    ],
)
def test_the_declaration_is_enforced(retrofit, text, words):
    with pytest.raises(InputError, match=words):
        retrofit(text)


def test_a_key_must_be_a_declared_column():
    with pytest.raises(ValueError, match="declares no column 'scc'"):
        DeclaredTable("stoves", [Column("county")], key=["scc"])


RULES = {"county": FIELDS["county"], "fips": FIELDS["county"], "scc": FIELDS["scc"], "share": Field("share", "number")}


def test_a_users_table_may_have_notes_and_rules_without_keys(tmp_path):
    (tmp_path / "r.csv").write_text(",FIPS,scc,share,Notes\n0,9011,1,0.5,why\n1,,,1,\n")
    rows = read_table(tmp_path / "r.csv", RULES, ["share"])
    assert rows.rows() == [("09011", "1", 0.5, "r.csv", 2), (None, None, 1.0, "r.csv", 3)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("conty,share\n1,2\n", "'conty' is unknown. Did you mean 'county'"),
        ("county\n1\n", "no column 'share'"),
        ("county,share\n1,\n", "r.csv:2: share is empty"),
        ("county,share\n", "no rows"),
        ("county,share\n1,0.25\n2,0.5\n,0.75\n", "r.csv:4: .* totals"),
        ("", "empty"),
        (None, "r.csv: No such file"),
    ],
)
def test_a_users_table_is_held_to_its_columns(tmp_path, content, message):
    if content is not None:
        (tmp_path / "r.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "r.csv", RULES, ["share"])
