"""Judges the messages in moveserror by their text. The table has no level, and a message's first word misleads.

The texts are those of MOVES 5.0.0's Java and of NONROAD's Fortran.
Which of them spoil a run is model-labeled: a language model labeled it, and no person has reviewed it.
"""

import re
from collections.abc import Iterable
from typing import TypeVar

Run = TypeVar("Run")
PARTIAL_RUN_WARNING = re.compile(r"(?i)RunSpec doesn.?t have all the (months|days|hours|road ?types)")
# MOVESEngine.logRunError starts each row with the time, as the machine's locale writes it.
_TIMESTAMP = re.compile(
    r"(?i)^(?:\d{1,4}[-/.]){2}\d{1,4}\.?,?\s+\d{1,2}[:.]\d\d(?::\d\d)?(?:\s*[ap]\.?m\.?)?\s*(?:RUN_ERROR:\s*)?"
)
_HARMFUL = re.compile(r"(?i)^error\b|calculations? failed|failed to convert|exception")
_HARMLESS_STARTS = (
    r"warning",
    r".*RunSpec doesn.?t have all the",
    r".*no data has been lost",
    r"skipping domain database validation",
    r"failed to delete",
    r"uncertainty cannot be estimated",
    r"this version of MOVES does not include",
    r"NonroadEmissionCalculator created needlessly",
    r"distributedWorkerIdFilePath\.setLastModified failed",
    r"using default formulation",
    # NONROAD's warnings, which may have lost their first word.
    r"no (?:BSFC factors|emissions? factors|evap emission factors|spillage data) found for",
    r"could not find any (?:activity data|(?:\w+ )?technology fractions) for",
    r"cannot find (?:/(?:ALTERNATE SCRAPPAGE|AGE ADJUSTMENT)/ curve|.* filename in )",
    r"(?:emission|deterioration) factor file not needed",
    r"(?:evap )?technology fractions do not add to 1",
    r"(?:growth|technology) year does not match episode year",
    r"(?:fraction retrofitted|retrofit reduction fraction) exceeds 1",
    r"adjusting base-year growth indicator",
    r"average HP is outside the horsepower range",
    r"invalid SCC code read from population file",
)
_HARMLESS = re.compile("|".join(_HARMLESS_STARTS), re.IGNORECASE)


def join_messages(rows: Iterable[tuple[Run, str | None]]) -> list[tuple[Run, str]]:
    """Each message without its time. A row that starts with | continues the run's message before it."""
    messages: list[tuple[Run, list[str]]] = []
    open_message: dict[Run, list[str]] = {}  # the lines of each run's last message
    for run, row in rows:
        text = _TIMESTAMP.sub("", (row or "").strip())
        is_time_alone = bool(row) and not text  # NONROAD's list of messages may end in such a line
        if text.startswith("|") and run in open_message:
            open_message[run].append(text.removeprefix("|").strip())
        elif not is_time_alone:
            open_message[run] = [text]
            messages.append((run, open_message[run]))
    return [(run, " ".join(lines)) for run, lines in messages]


def is_error(message: str) -> bool:
    """An unknown message is taken at its word if it says that it is a warning."""
    return bool(_HARMFUL.search(message)) or not _HARMLESS.match(message)
