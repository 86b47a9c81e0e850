"""A real `bal-gateway run` process, for tests and benchmarks."""

import os
import select
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Self

COMMAND = str(Path(sys.executable).with_name("bal-gateway"))
START_TIMEOUT_S = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port: int = listener.getsockname()[1]
        return port


class GatewayProcess:
    """Writes `site_text` to site.yaml in `folder`. Entering waits for `ready`; leaving sends SIGTERM."""

    def __init__(self, folder: Path, site_text: str, environment: Mapping[str, str] | None = None) -> None:
        self.site_file = folder / "site.yaml"
        self.site_file.write_text(site_text, encoding="utf-8")
        self._log_file = folder / "gateway.log"
        self.environment = {**os.environ, **(environment or {})}
        self.endpoints: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        return self._log_file.read_text(encoding="utf-8")

    def port(self, service: str) -> int:
        """From the `ready` line, so a site file may ask for port 0."""
        return int(self.endpoints[service].rstrip("/").rpartition(":")[2])

    def start(self) -> Self:
        with self._log_file.open("ab") as log:
            command = [COMMAND, "run", str(self.site_file)]
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, env=self.environment)
        assert self.process.stdout is not None
        answered = select.select([self.process.stdout], [], [], START_TIMEOUT_S)[0]
        line = self.process.stdout.readline().decode() if answered else ""
        if not line.startswith("ready"):
            self.kill()
            raise RuntimeError(f"the gateway did not start:\n{self.log}")
        self.endpoints = dict(word.split("=", 1) for word in line.split()[1:])
        return self

    def stop(self) -> int:
        """Return the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdout is not None:
            self.process.stdout.close()
