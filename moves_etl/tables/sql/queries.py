"""Tells from the query that gave a table's rows whether it left some out."""

import re

_WHERE = re.compile(r"(?is)\bwhere\b\s*(.*?)\s*(?:\border\s+by\b|\bgroup\s+by\b|\blimit\b|\Z)")
_LIMIT = re.compile(r"(?i)\blimit\s+(?:(?P<skip>\d+)\s*,\s*)?(?P<most>\d+)(?:\s+offset\s+(?P<offset>\d+))?")
_ALWAYS_TRUE = re.compile(r"(?i)[\s(]*(1|true|1\s*=\s*1)?[\s);]*")


def selection_in(query: str, rows: int, how: str) -> str | None:
    """Words for the clause by which a query that gave so many rows left others out, after `how` the table was made."""
    where, limit = _WHERE.search(query), _LIMIT.search(query)
    if where and not _ALWAYS_TRUE.fullmatch(where[1]):
        return f"{how} with WHERE {' '.join(where[1].split())}"
    if limit and (int(limit["skip"] or limit["offset"] or 0) or rows >= int(limit["most"])):
        return f"{how} with {limit[0].upper()}"
    return None
