"""File formats. Each gives a `Table` of raw cells."""
