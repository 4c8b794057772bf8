"""The gate that enforces the checks, with the user's waivers and levels."""
