"""Takes county inputs to a later MOVES. `converter` has EPA's method for each table, and `transform` applies it."""

from moves_etl_county.upgrade.transform import Upgrade

__all__ = ["Upgrade"]
