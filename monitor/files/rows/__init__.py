"""From a table's raw rows to ticks in the order of time, with an account of each row that gives none."""
