"""Renders an inventory as the locations of a submission."""
