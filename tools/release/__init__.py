"""Records what a release shows to programs and to other gateways, so that tests can hold later code to it."""
