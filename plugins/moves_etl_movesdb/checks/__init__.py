"""The checks of MOVES runs. Those of their wholeness are in `wholeness`."""
