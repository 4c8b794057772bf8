"""The one reader of the tables that users type. Each is declared once, and the reader holds the file to that.

- `declaration` says what a table must hold, and `reader` puts the steps below in order.
- `sheets` finds the table in a file, and `restatements` tells whether another sheet only repeats its amounts.
- `headings` finds its columns. `remarks` and `subjects` account for the other columns.
- `values` and `codes` read its cells, and `rows` and `totals` check its rows.
- `rules` matches its rows to the data.
"""
