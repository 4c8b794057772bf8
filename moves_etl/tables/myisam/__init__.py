"""Reads MyISAM tables from their files, with no server.

A table is three files: `.frm` names and types its columns, `.MYI` begins with the row layout and counts, and `.MYD`
holds the rows. Nothing about a table is assumed: the layout comes from the first two, which must agree.
"""


class Damage(Exception):
    """The files are not what a server writes. The message says how, without naming the table."""


class Unsupported(Exception):
    """The files are sound, and of a kind that is not read."""
