"""Fixes the faults of county inputs that need no judgment. `transform` puts the repairs in order."""
