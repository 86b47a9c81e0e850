"""The site controller: strategies that trade, or lower the site's bill, as the arbiter's lowest tier."""
