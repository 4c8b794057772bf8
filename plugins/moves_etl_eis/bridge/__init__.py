"""The staging workbook of EPA's Bridge Tool, and flat inventory tables.

`sheets` says what each sheet holds, and `recognition` finds the sheets in a source. A flat table is one of emissions
as an agency keeps it: `flat_columns` makes sense of its headings, and `flat_rows` turns its rows into records.
"""
