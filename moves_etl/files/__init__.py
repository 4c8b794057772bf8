"""Reads tables as people save them, and writes files all or nothing."""
