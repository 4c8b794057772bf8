"""The code lists of EIS."""
