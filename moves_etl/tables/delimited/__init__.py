"""Delimited text: CSV, and its kin with tabs, semicolons or bars."""
