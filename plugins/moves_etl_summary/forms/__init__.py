"""A summary laid out for a report: as text, as a sheet and as a page."""
