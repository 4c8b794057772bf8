"""The Consolidated Emissions Reporting Schema, which is the XML that EIS takes."""
