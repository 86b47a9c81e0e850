"""Price feeds, dispatch feeds and telemetry upload."""
