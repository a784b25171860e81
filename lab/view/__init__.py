"""The page of `routerlab view`, on a lab that is up or on a finished run."""
