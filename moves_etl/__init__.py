"""moves-etl: turns MOVES output into checked EIS submissions.

This module is the whole public API, for programs and for plugins. `__init__.pyi` lists its names. They load on first
use, so that a command that needs no data starts without Polars.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
