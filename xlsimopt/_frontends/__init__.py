"""The command line, the Excel add-in and Python's `Model`."""
