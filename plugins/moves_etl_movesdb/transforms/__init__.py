"""The steps from MOVES output to an inventory: periods, pollutants, units, SCCs and activity."""
