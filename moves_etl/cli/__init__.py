"""The command line. `main` finds each command in the module of its name.

Those modules import Polars and the pipeline only inside their functions, so that `--help` starts at once.
"""
