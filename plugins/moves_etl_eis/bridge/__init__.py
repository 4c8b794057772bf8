"""The staging workbook of EPA's Bridge Tool, and flat inventory tables."""
