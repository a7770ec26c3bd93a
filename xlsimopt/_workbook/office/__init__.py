"""Excel and LibreOffice: where they are on this machine, and how one of our own is driven."""
