"""Which columns of a table to read, and how their numbers and times are written."""
