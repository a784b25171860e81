"""The search for the sleeping links that save the most watts under given rules, which several schemes share."""
