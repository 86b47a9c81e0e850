"""Changes to a running site: to its aggregates and partitions, and to its site file."""
