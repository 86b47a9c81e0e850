"""Plain facts that every layer uses: roles, refusals, the site's rules, local time and the market."""
