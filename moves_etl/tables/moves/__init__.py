"""A MOVES database in any form, with its runs and RunSpecs: what the readers of output, rates and CDBs share.

- `forms` opens a database, wherever it is kept. `database` and `rate_tables` tell which of its tables is which.
- `options` has the options `moves.*`, and gathers the `evidence` of the runs: movesrun, its `messages`, each `runspec`.
- `runspec_matching` finds each run's RunSpec, `run_units` its units, and `runs` makes the table of runs.
- `cells` turns summed rows into the columns of MOVES output.
- `duplicates` and `unread` find what would double a total or leave it short, and `faults` words it.
"""
