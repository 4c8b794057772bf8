"""The checks of any inventory, whatever it was read from, in files named for their subject."""
