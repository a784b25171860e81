"""FRR in a lab's routers."""
