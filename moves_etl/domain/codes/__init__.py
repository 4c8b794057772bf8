"""The code lists of EIS that are built in, and the words that people write for their codes."""
