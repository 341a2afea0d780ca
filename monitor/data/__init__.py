"""Data that ships with the package. SOURCES.md credits it."""
