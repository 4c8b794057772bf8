"""Reads a submission a piece at a time, so that a file of any size fits in memory."""
