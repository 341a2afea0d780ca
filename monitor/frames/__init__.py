"""Help with the arrays and data frames of other libraries: pandas, Polars and Arrow."""
