"""The EIS submission of MOVES county input databases."""
