"""Reading history and configuration from files, and writing results."""
