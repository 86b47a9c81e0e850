"""Long reliability runs. `python -m tools.soak` runs them in full, and the tests run each briefly."""
