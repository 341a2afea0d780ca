"""The work on one partition, from its records to its messages and stored state."""
