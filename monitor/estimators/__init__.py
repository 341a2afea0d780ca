"""The mathematics, on losses sorted from the largest down. docs/engine.md has the plan."""
