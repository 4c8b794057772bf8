"""The forms in which a MOVES database is kept. Each module finds, splits and opens one form."""
