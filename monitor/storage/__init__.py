"""Snapshots, the journal, and their versions."""
