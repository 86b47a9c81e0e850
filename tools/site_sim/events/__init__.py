"""All that can happen to a site. A subclass of `Event` in a module of this package takes part by itself."""
