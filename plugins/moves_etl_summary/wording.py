"""How a summary's messages and tables word units."""

_UNITS = {"ton": "short tons", "tonne": "metric tons", "mile/hour": "mph", "hp-hr": "hp-hr", "MMBtu": "MMBtu"}


def unit_words(unit: str) -> str:
    return _UNITS.get(unit) or (unit if "/" in unit or len(unit) < 3 else f"{unit}s")
