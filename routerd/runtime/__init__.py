"""What a scheme runs in: its base classes, its host, the coordinator's grants and the registry."""
