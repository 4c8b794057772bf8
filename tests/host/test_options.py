from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import attrs
import pytest

from moves_etl import InputError, Options, option
from moves_etl.host.options import configure


@attrs.frozen(kw_only=True)
class Sample(Options):
    name = "my-rule"
    limit: float = option(1.0, "")
    months: tuple[int, ...] = option((), "")
    mode: Literal["QA", "Production"] = option("QA", "")
    table: Path | None = option(None, "")
    on: bool = option(False, "")
    caps: Mapping[str, float] = option({}, "")
    token: int = option(0, "", secret=True)


def test_text_and_toml_values_become_the_declared_types():
    expected = Sample(limit=2.0, months=(6, 7), mode="Production", table=Path("base/t.csv"), on=True, caps={"NOX": 1.5})
    texts = {"limit": "2", "months": "6, 7", "mode": "production", "table": "t.csv", "on": "Yes", "caps": "NOX=1.5"}
    values = texts | {"limit": 2, "months": [6, 7], "on": True, "caps": {"NOX": 1.5}}
    assert [configure(Sample, {}, own, Path("base")) for own in (texts, values)] == [expected, expected]


def test_a_steps_keys_come_before_settings_and_settings_before_the_environment(monkeypatch):
    monkeypatch.setenv("MOVES_ETL_MY_RULE_LIMIT", "2")
    given = [({}, {}), ({"my-rule.limit": 3}, {}), ({"my-rule.limit": 3}, {"limit": 4})]
    assert [configure(Sample, settings, own, Path()).limit for settings, own in given] == [2, 3, 4]


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"limit": "nan"}, "my-rule.limit must be a number"),
        ({"months": "6.5"}, "each a whole number"),
        ({"mode": "test"}, "one of QA, Production"),
        ({"on": "maybe"}, "true or false"),
        ({"limt": 1}, "Did you mean 'limit'"),
        ({"token": "s3cret"}, "not the value given"),
    ],
)
def test_a_wrong_value_is_named(own, words):
    with pytest.raises(InputError, match=words):
        configure(Sample, {}, own, Path())
