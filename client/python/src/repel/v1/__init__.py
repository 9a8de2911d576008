"""Messages and stubs generated from proto/repel/v1."""
