"""The commands of `offline`. Each returns a `Report`."""
