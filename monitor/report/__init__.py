"""Self-contained HTML pages, and the tables that they share with the terminal."""
