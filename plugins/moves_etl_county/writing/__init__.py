"""Writes county inputs as a `database` that MOVES can use, in a script or on a `server`, or as a `workbook` to edit."""
