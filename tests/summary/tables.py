"""Reads a summary's flat table."""


def index_values(table, *keys):
    """A table's values by some columns, keyed by the code alone where there is one column."""
    codes = table[keys[0]] if len(keys) == 1 else table.select(keys).rows()
    return dict(zip(codes, table["value"], strict=True))
