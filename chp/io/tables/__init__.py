"""Cases as tables: a folder of CSV files, or the sheets of a workbook."""
