"""The Excel add-in: its build and installation, the ribbon and the worksheet functions."""
