"""Tables on a server or in a SQLite file."""
