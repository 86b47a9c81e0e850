"""Runs whole sites through random events in virtual time, and checks the gateway's promises after each."""
