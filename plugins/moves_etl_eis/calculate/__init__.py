"""Calculates nonpoint emissions from activity, emission factors and controls."""
