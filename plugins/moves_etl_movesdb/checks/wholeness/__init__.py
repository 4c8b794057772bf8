"""The checks of wholeness: what should be there is worked out, and the rows are held to it before they are summed.

A *hole* is something that was run, and that the rows lack. It blocks every job. The evidence of one comes from the
RunSpec (`runspecs`), from the activity and the run's other rows (`grid`, `row_counts`, `zeros`), or from the other
counties and years (`other_counties`). `search` reports each hole once, under the evidence that names it best.

An *omission* is something that was never modeled. It labels a table, and blocks what claims to be whole
(`narrow_runs`). The IDs, descriptions and remedies of both are in `checks`.
"""
