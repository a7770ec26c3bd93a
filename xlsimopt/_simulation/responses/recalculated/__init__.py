"""The recalculating engine: a spreadsheet application works on a scratch copy of the workbook."""
