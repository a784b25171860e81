"""Where packets go, given the routes in the kernels and the state of the links."""
