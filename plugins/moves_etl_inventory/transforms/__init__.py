"""The transforms of any inventory, one to a file."""
