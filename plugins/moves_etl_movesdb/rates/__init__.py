"""Multiplies the rates of a MOVES Rates run by an agency's own activity."""
