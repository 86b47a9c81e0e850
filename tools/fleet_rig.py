"""A real NATS broker and a fleet's folder, on loopback, for the demo, the benchmark and the tests."""

import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from gateway.base.errors import GatewayError
from gateway.base.tables import write_table
from gateway.fleet.enrolment import FleetFolder
from tools.gateway_process import free_port

START_TIMEOUT_S = 60


class BrokerProcess:
    """Runs nats-server with the settings that enrolment wrote into `folder`, but on a free port."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()
        self.url = f"nats://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    def enrol(self, template: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        table_file, template_file = self.folder / "sites.csv", self.folder / "template.yaml"
        template_file.write_text(template, encoding="utf-8")
        with table_file.open("w", encoding="utf-8") as table:
            write_table(table, header, rows)
        FleetFolder(self.folder).enrol(table_file, template_file, check=lambda text: None)

    def start(self) -> Self:
        program = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")
        if program is None:
            raise GatewayError("nats-server is not installed; on Debian, run: sudo apt install nats-server")
        log_file = self.folder / "broker.log"
        with log_file.open("ab") as log:
            command = [program, "--config", "nats.conf", "--addr", "127.0.0.1", "--port", str(self.port)]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while self.process.poll() is None and time.monotonic() < deadline_s:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.kill()
        raise GatewayError(f"the broker did not start:\n{log_file.read_text(encoding='utf-8')}")

    def reload(self) -> None:
        self.process.send_signal(signal.SIGHUP)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
