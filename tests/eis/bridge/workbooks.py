"""Makes staging workbooks as a user would, with openpyxl."""

import openpyxl

PROCESS = ["StateAndCountyFIPSCode", "SourceClassificationCode"]
PERIOD = [*PROCESS, "ReportingPeriodTypeCode"]
CARS, TRUCKS = "2201210080", "2202620080"


def save_workbook(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for name, cell, form in formats:
        book[name][cell].number_format = form
    book.save(path)
    return path
