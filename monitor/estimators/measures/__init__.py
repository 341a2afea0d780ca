"""One module a family of measures. `registry` lists them."""
