import pytest

import moves_etl
from moves_etl import InputError, PluginError
from tests.support import csv_folder, emission


@pytest.fixture
def attempt(tmp_path):
    """The report of a conversion of 1, 2 and 3 tons in three counties, with a plugin file."""
    source = csv_folder(tmp_path / "db", [emission(tons, countyID=35999 + 2 * tons) for tons in (1, 2, 3)])

    def convert(code, transforms=(), disabled=(), **options):
        (tmp_path / "rule.py").write_text(f"import polars as pl\nfrom moves_etl import *\n{code}")
        out = tmp_path / "out.csv"
        out.unlink(missing_ok=True)
        settings = {f"check.{name}": value for name, value in options.items()}
        try:
            report = moves_etl.convert(
                source,
                out,
                plugins=tmp_path / "rule.py",
                transforms=transforms,
                options=settings,
                disable_plugins=disabled,
            )
        except moves_etl.BlockedError as error:
            report = error.report
        assert out.exists() == (report.status == "passed")
        return report

    return convert


def rule(body, more=""):
    return f"""
@check("cap", "Cap", message="{{value}} tons is too much", field="emissions"{more})
def cap(data, context):
    {body}
@hookimpl
def register_checks():
    return [cap]
"""


def transform(body):
    return f"""
class Half(Transform):
    name = "half"
    def apply(self, data, context):
        rows = data["emissions"]
        {body}
@hookimpl
def register_transforms():
    return [Half]
"""


OVER_ONE = "return data['emissions'].filter(pl.col('emissions') > 1)"


@pytest.mark.parametrize(
    ("code", "options", "status", "blocks"),
    [
        (rule(OVER_ONE), {}, "failed", True),
        (rule(OVER_ONE), {"waive": "cap=Known"}, "waived", False),
        (rule(OVER_ONE), {"waive": "cap@36003"}, "failed", True),
        (rule(OVER_ONE), {"waive": {"cap": {"reason": "Known", "counties": [36003, "36005"]}}}, "waived", False),
        (rule(OVER_ONE), {"waive": "cap@2202620080"}, "failed", True),
        (rule(OVER_ONE), {"levels": "cap=warning"}, "failed", False),
        (rule(OVER_ONE, ", level='warning'"), {}, "failed", False),
        (rule(OVER_ONE, ", level='warning'"), {"strict": True}, "failed", True),
        (rule("return data['emissions'].clear()"), {}, "passed", False),
        (rule("raise NotApplicable"), {}, "not-applicable", False),
        (rule("raise NotChecked('no list')"), {}, "not-checked", False),
        (rule("raise NotChecked('no list')"), {"strict": True}, "not-checked", True),
        (rule("return 1 / 0", ", level='warning'"), {"waive": "cap"}, "errored", True),
        (rule("return None"), {}, "errored", True),
        (rule("raise SystemExit(0)"), {}, "errored", True),
    ],
)
def test_how_a_check_ends(attempt, code, options, status, blocks):
    if options.get("strict"):
        options = options | {"waive": "moves.source-types,moves.processes,moves.criteria-pollutants"}
    report = attempt(code, **options)
    assert (report.check("cap").status, report.status == "blocked") == (status, blocks)


def test_counts_are_exact_and_lists_are_capped(attempt):
    result = attempt(rule(OVER_ONE), max_findings=1).check("cap")
    assert (result.examined, result.count) == (3, 2)
    assert [(f.message, f.county, f.value) for f in result.findings] == [("2 tons is too much", "36003", "2")]
    assert len(attempt(rule(OVER_ONE), max_findings=0).check("cap").findings) == 2


@pytest.mark.parametrize(
    ("id", "words"), [("moves.overlaps", "Did you mean 'moves.overlap'"), ("core.ledger", "cannot be waived")]
)
def test_a_waiver_must_name_a_waivable_check(attempt, id, words):
    with pytest.raises(InputError, match=words):
        attempt(rule(OVER_ONE), waive=id)


def test_undeclared_loss_of_mass_blocks(attempt):
    lose = "return data.replace(emissions=rows.head(2))"
    assert (
        "'half' left 3 TON of NOX in period A where 6 was due"
        in attempt(transform(lose), ["half"]).check("core.ledger").headline
    )
    (line,) = attempt(transform(f"context.drop(rows.tail(1), 'far away'); {lose}"), ["half"]).ledger
    assert (line.read, line.written, [(entry.reason, entry.amount) for entry in line.dropped]) == (
        6,
        3,
        [("far away", 3)],
    )


def test_a_transform_that_leaves_nothing_blocks(attempt):
    code = transform("context.drop(rows, 'all'); return data.replace(emissions=rows.clear())")
    assert attempt(code, ["half"]).check("core.empty").blocks


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return rows", "gave polars.DataFrame, not a Dataset"),
        ("return data.replace(emissions=rows.drop('unit'))", "lacks the column unit"),
        ("return data.replace(emissions=rows.cast({'county': pl.Int64}))", "county as Int64"),
        ("return data.replace(emissions=rows.lazy())", "LazyFrame.*Call .collect"),
        ("return data.replace(emision=rows)", "a table 'emision'"),
        ("return rows['absent']", "failed: ColumnNotFoundError"),
    ],
)
def test_a_faulty_transform_is_named(attempt, body, words):
    with pytest.raises(PluginError, match=f"The transform 'half'.*{words}"):
        attempt(transform(body), ["half"])


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import absent_module", "ModuleNotFoundError"),
        ("def broken(:", "SyntaxError"),
        ("API_VERSION = 2" + rule(OVER_ONE), "plugin API 2"),
        (rule(OVER_ONE).replace("register_checks", "register_check"), "Did you mean 'register_checks'"),
        (rule(OVER_ONE).replace("@hookimpl", ""), "registers nothing"),
        (rule(OVER_ONE).replace("return [cap]", "return [absent]"), "NameError"),
    ],
)
def test_a_broken_plugin_blocks_until_it_is_disabled(attempt, code, words):
    assert words in attempt(code).check("core.plugins").headline
    assert attempt(code, disabled="rule").status == "passed"


def test_two_plugins_with_one_name(attempt):
    with pytest.raises(PluginError, match="'inventory' and 'rule' both have a transform named 'filter'"):
        attempt(transform("return data").replace('"half"', '"filter"'))
