"""Writes a release's lists, by running its code from the git history.

python -m tools.release COMMIT tests/release/VERSION
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from tools.release import messages, old_code, python_names
from tools.release.http_tour import http_tour
from tools.release.meetings import fleet_meeting, remote_meeting
from tools.release.shapes import shortest


def record(commit: str, release: Path, scratch: Path) -> None:
    def write(name: str, lines: Iterable[str]) -> None:
        (release / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")

    def printed_by(*command: str) -> list[str]:
        options = {**os.environ, **code}
        return subprocess.check_output(command, env=options, cwd=old_code.ROOT, text=True).splitlines()

    code = old_code.unpack(commit, scratch / "code")
    write("commit.txt", printed_by("git", "rev-parse", commit))
    write("writing-drivers.txt", printed_by("git", "show", f"{commit}:docs/writing-drivers.md"))
    write("python.txt", printed_by(sys.executable, python_names.__file__))
    write("message-rules.txt", printed_by(sys.executable, messages.__file__))
    write("responses.txt", shortest(http_tour(scratch, code)))
    lines, heard = fleet_meeting(scratch / "fleet", code, [code, code])
    write("fleet-responses.txt", shortest(lines))
    heard += remote_meeting(scratch, code, code)
    fullest = {each.kind: each for each in sorted(heard, key=lambda each: len(json.dumps(each.body)))}
    write("messages.jsonl", (json.dumps(fullest[kind]._asdict()) for kind in sorted(fullest)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(sys.argv[1], Path(sys.argv[2]), Path(folder))
