"""The real command, as a user runs it."""

import os
import subprocess
import time

from tools.gateway_process import COMMAND, GatewayProcess, free_port

__all__ = ["GatewayProcess", "cli", "eventually", "free_port"]


def cli(*arguments, environment=None, **options):
    command = [COMMAND, *map(str, arguments)]
    environment = {**os.environ, **(environment or {})}
    return subprocess.run(command, capture_output=True, text=True, timeout=200, env=environment, check=False, **options)


def eventually(condition, timeout_s=30):
    """Wait for another process. Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"not true within {timeout_s} s"
        time.sleep(0.05)
    return result
