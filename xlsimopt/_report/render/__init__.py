"""A `Report` as sheets, in the terminal, and as records for programs. None words anything."""
