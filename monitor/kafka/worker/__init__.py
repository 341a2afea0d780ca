"""The long-running process that holds partitions and commits their work exactly once."""
