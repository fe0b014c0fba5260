"""What a worker serves: the desk page, health and metrics."""
