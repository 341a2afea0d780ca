"""What the parts of the engine share: a stream's memory, its plan, and the columns of a row."""
