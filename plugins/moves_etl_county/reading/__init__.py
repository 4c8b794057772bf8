"""Reads county databases: `stored` tables as they are, or `sheets` that a database is built from."""
