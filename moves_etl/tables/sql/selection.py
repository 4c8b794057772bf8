"""Tells from the query that gave a table's rows whether it left some out."""

import re

_WHERE = re.compile(r"(?is)\bwhere\b\s*(?P<condition>.*?)\s*(?:\border\s+by\b|\bgroup\s+by\b|\blimit\b|\Z)")
_LIMIT = re.compile(r"(?i)\blimit\s+(?:(?P<skip>\d+)\s*,\s*)?(?P<most>\d+)(?:\s+offset\s+(?P<offset>\d+))?")
_ALWAYS_TRUE = re.compile(r"(?i)[\s(]*(1|true|1\s*=\s*1)?[\s);]*")


def describe_selection(query: str, row_count: int, origin: str) -> str | None:
    """Such as "was dumped with LIMIT 1000", where `origin` is "was dumped". None if the query left out no rows."""
    where = _WHERE.search(query)
    if where and not _ALWAYS_TRUE.fullmatch(where["condition"]):
        condition = " ".join(where["condition"].split())
        return f"{origin} with WHERE {condition}"
    limit = _LIMIT.search(query)
    if limit is None:
        return None
    skipped_rows = int(limit["skip"] or limit["offset"] or 0)
    if skipped_rows or row_count >= int(limit["most"]):
        return f"{origin} with {limit[0].upper()}"
    return None
