"""The manual is current, its links and paths exist, and its commands can be typed as they stand."""

import re
from collections import Counter
from pathlib import Path

import pytest

from docs.generate import FOLDER as GENERATED
from docs.generate import build_pages

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [README, ROOT / "CHANGELOG.md", *MANUAL]
WRITTEN_PAGES = [page for page in PAGES if page.parent != GENERATED]

CODE_BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
COMMAND = re.compile(r"(moves-etl|pip|pytest|python|mariadb|mariadb-dump|ruff|export|-o|--[\w-]+) ")
LONGEST_LINE = 120
# Outside quotes, both shells pass on only these characters unchanged. Inside double quotes, all but these three.
PLAIN_WORD = re.compile(r"[\w./:=+%-]+")
QUOTED_WORD = re.compile(r'"[^"$`\\]+"')


def read_prose(page):
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def list_links(page):
    """Each link's file, and its heading if it names one."""
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read_prose(page))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in links]


def list_anchors(page):
    """As GitHub makes them: a repeated heading is numbered from 1."""
    anchors, repeats = set(), Counter()
    for heading in re.findall(r"(?m)^#+ (.*)", read_prose(page)):
        name = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
        anchors.add(f"{name}-{repeats[name]}" if repeats[name] else name)
        repeats[name] += 1
    return anchors


def list_commands(page):
    """The lines of `sh` blocks, and the commands and flags in `text` blocks and in the prose."""
    commands = [span for span in re.findall(r"`([^`]+)`", read_prose(page)) if COMMAND.match(span)]
    for language, block in CODE_BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "sh":
            commands += [line for line in block.splitlines() if not line.startswith("#")]
        elif language == "text":
            commands += [line for line in block.splitlines() if COMMAND.match(line)]
    return commands


def find_shell_fault(command):
    """Why PowerShell 5.1 or a POSIX shell would not take the command as it is meant, or None."""
    if len(command) > LONGEST_LINE and not command.startswith("-"):  # flags alone stand in tables, which wrap
        return "it is too long; use a pipeline file"
    if re.match(r"export |\w+=", command):
        return "only a POSIX shell sets a variable that way"
    for word in re.findall(r'(?:"[^"]*"|\S)+', command):
        if not (PLAIN_WORD.fullmatch(word) or QUOTED_WORD.fullmatch(word)):
            return f"a shell gives {word} a meaning of its own"
        if re.match(r"-\w+[.:]", word):
            return f"PowerShell splits {word}"
    return None


def test_the_generated_pages_are_current():
    pages = build_pages()
    stale = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run: python -m docs.generate"
    assert set(GENERATED.iterdir()) == set(pages)


def test_links_lead_to_a_page_and_a_heading_that_exist():
    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in list_links(page)
        if not target.exists() or (anchor and anchor not in list_anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert {page.resolve() for page in MANUAL} <= {target for target, _ in list_links(README)}


def test_every_path_in_the_guide_for_contributors_exists():
    spans = re.findall(r"`([^`]+)`", read_prose(ROOT / "docs/contributing.md"))
    paths = [span for span in spans if "/" in span or span.endswith((".py", ".pyi", ".csv", ".toml", ".md"))]
    assert "moves_etl/domain/dimensions.py" in paths
    # A bare name is that of a file at the top, or in the plugin that the same row names.
    missing = [path for path in paths if not (ROOT / path).exists() and not any(ROOT.glob(f"plugins/**/{path}"))]
    assert missing == []


def test_every_command_suits_both_powershell_and_a_posix_shell():
    assert "pytest -n auto" in list_commands(README)
    faults = [
        f"{page.relative_to(ROOT)}: {command}: {find_shell_fault(command)}"
        for page in WRITTEN_PAGES
        for command in list_commands(page)
        if find_shell_fault(command)
    ]
    assert faults == []


def test_no_block_escapes_that_test_under_another_language():
    """`powershell`, `bat`, `crontab` and `ini` are for schedulers, each of which has only one system."""
    languages = {language for page in PAGES for language, _ in CODE_BLOCK.findall(page.read_text(encoding="utf-8"))}
    assert languages <= {"sh", "text", "python", "toml", "csv", "powershell", "bat", "crontab", "ini"}


@pytest.mark.parametrize(
    "command",
    [
        "pip install . && pytest",
        "pip install .; pytest",
        "pip install .[test]",
        "moves-etl convert runs \\",
        "DAMAGE_CASES=2000 pytest",
        "export DAMAGE_CASES=2000",
        "moves-etl summary runs --by county,road_type",
        "moves-etl summary runs/*",
        "moves-etl validate runs --waive 90@36109",
        "moves-etl validate inputs(1).xlsx",
        'moves-etl validate "$HOME/runs"',
        'moves-etl validate "runs',
        "moves-etl convert runs -oout.csv",
        "moves-etl diff old.csv new.csv --json > diff.json",
        "mariadb inputs < cdb.sql",
        "moves-etl validate" + " runs" * 30,
    ],
)
def test_a_command_that_one_of_the_shells_would_misread_is_found(command):
    assert find_shell_fault(command)
