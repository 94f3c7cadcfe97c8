"""One module for each command of `offline`. Each returns a `Report`."""
