"""A battery of another gateway, through its HTTP API."""
