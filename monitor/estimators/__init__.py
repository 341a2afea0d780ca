"""The mathematics, on losses sorted from the largest down. docs/architecture.md has the plan."""
