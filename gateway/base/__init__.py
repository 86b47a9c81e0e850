"""What every layer shares: clocks, errors, site file sections and CSV tables."""
