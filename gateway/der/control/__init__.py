"""From demands to setpoints: the arbiter, the estimate of the load, the limits at a meter, and time."""
