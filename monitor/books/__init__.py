"""Books: from the legs' prices to one stream of a portfolio's losses."""
