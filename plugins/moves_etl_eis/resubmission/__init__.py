"""Compares a submission with the one that EIS already holds: what it erases, replaces and leaves behind."""
