"""The order in which people look for pollutants."""

_LEADING = ("NOX", "VOC", "PM25-PRI", "CO", "PM10-PRI", "SO2", "NH3", "7439921", "CO2")  # 7439921 is lead


def pollutant_order(code: str) -> tuple[int, bool, str]:
    """A sort key for EIS codes: criteria pollutants and their precursors, then other named ones, then toxics."""
    return _LEADING.index(code) if code in _LEADING else len(_LEADING), code.isdecimal(), code
