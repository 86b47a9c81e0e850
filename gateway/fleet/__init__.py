"""Fleets on NATS."""
