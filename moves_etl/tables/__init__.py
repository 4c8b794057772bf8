"""The one reader of the tables that users type. Each is declared once, and the reader holds the file to that.

`declaration` says what a table is, `headings` finds its columns, `remarks` accounts for the others, `values` and
`codes` read its cells, `rows` checks its rows, `reader` puts those in order, and `rules` matches its rows to the data.
"""
