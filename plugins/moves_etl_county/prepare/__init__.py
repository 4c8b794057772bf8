"""Makes a year's county inputs from an agency's own tables and an earlier database, the base.

- `transform` puts the steps in order, and `command` is its front.
- `tables` declares the agency's tables, and `codes` turns their codes into MOVES's.
- `carrying` takes the base to the new year. A `draft` is one county's database as it is being made.
- `links` and `hours` read a travel model, and `travel` makes speeds and shares of it.
- `fleet`, `fuels` and `vmt` make the other tables.
- `unsupplied` keeps an unfinished database from being built, and `comparison` gives the review page its charts.
"""
