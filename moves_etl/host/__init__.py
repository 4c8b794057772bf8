"""Finds plugins, configures them and gives them their context."""
