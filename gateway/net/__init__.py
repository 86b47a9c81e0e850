"""TLS, peer rules, and the messages between gateways."""
