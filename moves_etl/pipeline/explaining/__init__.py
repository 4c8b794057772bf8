"""Explains one number, by watching the real steps of its job."""
