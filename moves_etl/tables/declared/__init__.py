"""The one reader of the tables that users type. Each is declared once, and the reader holds the file to that.

`declaration` says what a table is, `sheets` finds it in a file and `headings` its columns. `remarks` and `subjects`
account for the other columns, `values` and `codes` read its cells, and `rows` and `totals` check its rows. `reader`
puts those steps in order, and `rules` matches the rows to the data.
"""
