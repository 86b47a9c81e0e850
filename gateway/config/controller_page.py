"""Reads the layout of the BESS controller's configuration page, by rewriting it into ours."""

from gateway.base.yaml_file import Document

PAGE_KEYS = ("devices", "debug")


def translate(document: Document) -> None:
    """Rewrite `document.data` in place."""
    for key in PAGE_KEYS:
        if key in document.data:
            raise document.error((key,), "this section is not yet supported; remove it")
