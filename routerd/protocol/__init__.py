"""The link-state protocol: packets, neighbors, flooding and the database."""
