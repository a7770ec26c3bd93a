"""The worksheet functions. Their names and arguments are in people's workbooks for good."""
