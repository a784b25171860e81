"""Series of traffic matrices."""
