"""The one typed reader of YAML and units, for the daemon and the lab."""
