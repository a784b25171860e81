"""What `greente` and `guarded` share: the search for the sleeping links that save the most watts under given rules."""
