"""From facts to words and tables: one `Report` for each task, and its renderers."""
