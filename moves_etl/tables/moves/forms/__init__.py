"""The forms in which people keep a MOVES database, one module each.

Each module has these functions:

- `holds(source)`: whether the source is in this form.
- `databases(source)`: one source for each database in it, and `open_tables(source)`: all the tables of one of those.
- `claims(source)`: whether it holds MOVES output, `arrange(sources, context)`: one source for each output database,
  and `open_database(source)`: the tables of one of those that a conversion reads.
- `fingerprint_of(source, every_table)`: text that changes whenever `open_database` may give something else, or with
  `every_table` whenever `open_tables` may. It is None where that cannot be told.
"""

from types import ModuleType

from moves_etl.tables.moves.forms import dump, exports, myisam, server
from moves_etl.tables.source import Source

FORMS = (server, myisam, dump, exports)


def form_of(source: Source) -> ModuleType:
    return next(form for form in FORMS if form.holds(source))
