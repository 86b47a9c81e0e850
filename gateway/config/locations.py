"""Where a site keeps its files, read without the secrets and devices that loading the whole site file needs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gateway.base.section import path_from
from gateway.base.yaml_file import Document
from gateway.base.yaml_reader import expand
from gateway.der.basics.section import SiteRules

_STATE_DIR = ("site", "state_dir")


def state_dir_of(site_file: Path, folder: Path | None = None) -> Path:
    """`folder` is where the site file will stand, if it is not there yet."""
    document = Document.read(site_file)
    rules = document.data.get("site") if isinstance(document.data, dict) else None
    written = rules.get("state_dir") if isinstance(rules, dict) else None
    if written is None:
        written = SiteRules.model_fields["state_dir"].default
    expanded = expand(str(written), os.environ, site_file, document.line(_STATE_DIR))
    try:
        return path_from(folder or site_file.parent, expanded)
    except ValueError as error:
        raise document.error(_STATE_DIR, str(error)) from None


def files_named_by(site_file: Path) -> list[Path]:
    """The files in the site file's folder that it names, such as profiles and certificates, as relative paths."""
    paths = {Path(os.path.normpath(text)) for text in _texts(Document.read(site_file).data) if 0 < len(text) < 200}
    inside = (path for path in paths if not path.is_absolute() and ".." not in path.parts)
    # Any text is tried as a name, and Path.is_file raises for one that is too long in bytes.
    return sorted(path for path in inside if os.path.isfile(site_file.parent / path))  # noqa: PTH113


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for child in data.values() if isinstance(data, dict) else data:
            yield from _texts(child)
