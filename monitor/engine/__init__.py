"""The window, the filters and the compiled loop over many keys."""
