"""The methods of Ólafsson and Kim's (2002) survey, one a file, and what they share."""
