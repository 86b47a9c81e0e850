"""Control at the grid connection: the estimate of the load, and the limits that are held at a meter."""
