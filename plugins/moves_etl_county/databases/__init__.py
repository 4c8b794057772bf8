"""County input databases: read from any form, and built from workbooks."""
