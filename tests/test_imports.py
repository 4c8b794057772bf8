"""The import rules of the design."""

import ast
import sys
from pathlib import Path

import pytest

import moves_etl

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "moves_etl", *sorted((ROOT / "plugins").glob("moves_etl_*"))]
LIBRARIES = {"attrs", "click", "filelock", "lxml", "numpy", "openpyxl", "pluggy", "polars", "rich", "sqlalchemy"}
LIBRARIES |= {"apprise", "charset_normalizer", "distributed", "jinja2", "lazy_loader", "markupsafe"}
LIBRARIES |= {"pymysql", "tomli_w"}


def breaches(package, code):
    """What a module of this package imports and may not."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names] if not node.level else ["."]
        elif isinstance(node, ast.Attribute) and node.attr.startswith("_") and ast.unparse(node.value) == "context":
            names = [ast.unparse(node)]
        else:
            continue
        for name in names:
            top, _, rest = name.partition(".")
            public = top == "moves_etl" and (
                rest in ("", *moves_etl.__all__) or rest.startswith(("domain.", "tables."))
            )
            if not (public or top in (package, *LIBRARIES, *sys.stdlib_module_names)):
                yield name


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_package_imports_only_itself_the_public_api_the_domain_and_the_libraries(package):
    found = {path: list(breaches(package.name, path.read_text(encoding="utf-8"))) for path in package.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("package", "code"),
    [
        ("moves_etl", "import moves_etl_eis"),
        ("moves_etl_eis", "from moves_etl_tabular import flat"),
        ("moves_etl_eis", "from moves_etl.model.dataset import Dataset"),
        ("moves_etl_eis", "from moves_etl import model"),
        ("moves_etl_eis", "context._session"),
        ("moves_etl_eis", "import pandas"),
    ],
)
def test_the_rules_catch_a_breach(package, code):
    assert list(breaches(package, code))
