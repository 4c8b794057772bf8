"""What a county database is: its tables and columns, its name, its MOVES version, and its form in a dataset."""
