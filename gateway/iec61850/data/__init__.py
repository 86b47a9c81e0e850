"""A logical device's values and data sets, and their encoding. It knows nothing of how they are sent."""
