"""Publishing: numbered exports in one folder, of which the latest is always whole."""
