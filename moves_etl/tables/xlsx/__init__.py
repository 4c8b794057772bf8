"""Excel workbooks, through openpyxl's public interface.

`loading` opens one within limits, with what `sheet_xml` finds that openpyxl does not show. `reader` makes tables of
its sheets, and `writer` writes one. `conventions` has what those two must agree on.
"""
