"""A stream's window of losses, kept both in the order of arrival and sorted from the largest down."""
