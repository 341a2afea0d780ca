"""The work of the commands that look at topics, fill them and mend them."""
