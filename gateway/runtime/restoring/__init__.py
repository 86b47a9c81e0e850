"""What a start takes over from the run before it."""
