"""Every check of MOVES runs, in files named for their subject.

To add one, decorate a function with `@moves_check` in the file of its subject, or in a new file here. That registers
it. What the runs cover and weigh is worked out in `moves_etl_movesdb.runs`.
"""

import pkgutil
from functools import cache, partial
from importlib import import_module

from moves_etl import Check, check
from moves_etl_movesdb.shape import MOVES_OUTPUT

moves_check = partial(check, shape=MOVES_OUTPUT.name)

# Reports list the checks in this order of their files. Any other file comes after these.
_ORDER = (
    "time_coverage",
    "split_runs",
    "wholeness.checks",
    "roads_and_pollutants",
    "plausibility",
    "completion",
    "settings",
    "quantities",
    "exports",
    "defects",
)


@cache
def collect_checks() -> tuple[Check, ...]:
    ordered_modules = [f"{__name__}.{name}" for name in _ORDER]
    all_modules = [module.name for module in pkgutil.walk_packages(__path__, f"{__name__}.")]
    checks = []
    for name in [*ordered_modules, *all_modules]:
        checks += [value for value in vars(import_module(name)).values() if isinstance(value, Check)]
    return tuple(dict.fromkeys(checks))
