"""Fuzzes the parsers: python -m fuzz TARGET FOLDER SECONDS"""
