"""The names by which plugins, which cannot import each other, pass MOVES output. The plugin `movesdb` defines it."""

MOVES_OUTPUT = "moves-output"
MOVES_DESCRIPTION = "moves-description"  # what `inspect` shows of a source that has no emissions
RATES_PER_MILE = "rates per mile"  # in the meta of MOVES output whose rows are rates, which no weight may touch
# What `periods` puts aside for a summary's footer: each `version` by scenario and year, and each period's `method`.
VERSIONS_USED, PERIODS_USED = "versions used", "periods used"
# What a conformity test puts aside for `adjust`: the cells that it dropped as not onroad, with their `scenario`.
NOT_TESTED = "not tested"
