"""A batch on its way through the engine: the ticks that go in, their checks, and the rows that come out."""
