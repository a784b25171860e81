"""Bounds on what a file may ask of us. Routers, ports and names have the router's own, in `routerd.model.limits`."""

MAX_LINKS = 50_000
MAX_ATTRIBUTES = 1000
"""That a router or a link may inherit from defaults, which are copied for each."""
MAX_DELAY = 5.0
"""Seconds on one link."""
MAX_FILE = 512 << 20
"""Bytes, after gzip is undone."""
MAX_TREE = 64 << 20
"""Characters of XML, GML or JSON, which are held as trees."""
MAX_YAML = 8 << 20
MAX_DEMANDS = 1 << 28
"""Matrices × routers²."""
MAX_GENERATED = 1 << 25
"""The same for made-up traffic, which is cut short rather than refused."""
