"""One DER for each logical battery, and the plant that runs them. No I/O."""
