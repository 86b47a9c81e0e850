"""One module for each kind of `bal-gateway export`."""
