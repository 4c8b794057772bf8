"""The checks of county databases.

A row of facts.csv applies one of the general `rules` to a column, under a check's ID. So a new check of a known kind
is one row there. A new kind also needs a function in `rules`, and its name and remedy in wording.csv.
"""
