"""The traffic of the past, which may come back: recent peaks, those that have woken links, and those of yesterday."""
