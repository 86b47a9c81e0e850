"""history.db: readings, setpoints with what decided them, and energy by settlement period."""
