"""The spreadsheet applications on this machine, and a LibreOffice process of our own."""
