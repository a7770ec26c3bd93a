"""Draw new sheets with openpyxl."""
