"""Checks, the gate that enforces them, and the report."""
