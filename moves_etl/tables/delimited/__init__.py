"""Delimited text: CSV, and the same with tabs, semicolons or bars.

`opening` finds the separator and the header. `reader` reads the rows below it block by block: with Polars where the
lines are regular (`regular_blocks`), and else with Python's csv module (`records`). `widths` finds shifted rows.
"""
