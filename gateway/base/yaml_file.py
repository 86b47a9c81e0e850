"""YAML that users write: site files and device profiles. Every error has its file, its line and a remedy.

Scalars follow YAML 1.2 more than 1.1: `16:00`, `no` and `010` stay text, and each field's model converts them.
"""

import re
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gateway.base.errors import BadInput, nearest
from gateway.base.section import KeyPath
from gateway.base.text import read_text

MAX_YAML_BYTES = 16 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 1_000_000
"""Counted with aliases expanded."""

Model = TypeVar("Model", bound=BaseModel)
_VARIABLE = re.compile(r"\$(\$?)\{([^}]*)(\}?)")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}|0x[0-9a-fA-F]{1,16}")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


class _Node(NamedTuple):
    value: Any
    """A scalar, a list of nodes, or a dict of nodes."""
    line: int
    size: int = 1


class Document:
    """`data` is plain data. With an `environment`, each ${NAME} is replaced from it, and $${ stands for ${."""

    def __init__(self, text: str, file: Path, environment: Mapping[str, str] | None = None) -> None:
        self.file, self.text = file, text
        self._environment = environment
        self._anchors: dict[str, _Node] = {}
        self._moved: dict[KeyPath, KeyPath] = {}
        self._root = self._parse(text.replace("\u00a0", " "))
        self.data: Any = _plain(self._root)

    @classmethod
    def read(cls, path: Path, environment: Mapping[str, str] | None = None) -> "Document":
        return cls(read_text(path, MAX_YAML_BYTES), path, environment)

    def moved(self, new: KeyPath, written: KeyPath) -> None:
        """Note that what `data` now holds at `new` was written at another place."""
        self._moved[new] = written

    def line(self, path: KeyPath) -> int:
        """The line of the deepest part of the path that exists."""
        for length in range(len(path), 0, -1):
            if path[:length] in self._moved:
                path = (*self._moved[path[:length]], *path[length:])
                break
        node = self._root
        for key in path:
            if isinstance(node.value, dict):
                node = node.value.get(key, node)
            elif isinstance(node.value, list) and isinstance(key, int) and key < len(node.value):
                node = node.value[key]
        return node.line

    def error(self, path: KeyPath, problem: str) -> BadInput:
        where = ".".join(map(str, path))
        return BadInput(f"{where}: {problem}" if where else problem, file=self.file, line=self.line(path))

    def validate(self, model: type[Model], data: Any, path: KeyPath = ()) -> Model:
        """Check `data`, which stands at `path`, against a model."""
        try:
            return model.model_validate({} if data is None else data, context={"folder": self.file.absolute().parent})
        except ValidationError as error:
            # A misspelt key is also a missing one, and the misspelling says more.
            first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            place = tuple(key for key in first["loc"] if key != "[key]")
            raise self.error((*path, *place), _explain(first, model)) from None

    def expand(self, text: str, environment: Mapping[str, str], line: int) -> str:
        def replace(found: re.Match[str]) -> str:
            escaped, name, closed = found.groups()
            if escaped:
                return found[0][1:]
            if not closed:
                raise BadInput("a variable has no closing brace; write ${NAME}", file=self.file, line=line)
            if name not in environment:
                raise BadInput(f"the environment variable {name} is not set; export it", file=self.file, line=line)
            return environment[name]

        return _VARIABLE.sub(replace, text)

    def _parse(self, text: str) -> _Node:
        try:
            events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            roots = [self._node(next(events), events, 0) for e in events if isinstance(e, yaml.DocumentStartEvent)]
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            source = "".join(text.split("\n")[line - 1 : line])
            remedy = "check the indentation, quotes and brackets here and just above"
            if "\t" in source:
                remedy = "indent with spaces, not tabs"
            elif "${" in source:
                remedy = 'put quotes around a variable, as in "${NAME}"'
            raise BadInput(f"not valid YAML ({error.problem}); {remedy}", file=self.file, line=line) from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise BadInput("holds a control character; remove it", file=self.file, line=line) from None
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            raise BadInput("a second document starts here; remove the '---' above", file=self.file, line=roots[1].line)
        return roots[0] if roots else _Node(None, 1)

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise BadInput(
                    f"*{event.anchor} has no anchor above it; add &{event.anchor}", file=self.file, line=line
                )
            return self._anchors[event.anchor]
        if depth > MAX_YAML_DEPTH:
            raise BadInput(f"is nested more than {MAX_YAML_DEPTH} deep; flatten it", file=self.file, line=line)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise BadInput(f"tags such as {event.tag} are not read; remove it", file=self.file, line=line)
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(self._scalar(event, line), line)
        else:
            items: list[_Node] = []
            size = 1
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                items.append(self._node(child, events, depth + 1))
                if (size := size + items[-1].size) > MAX_YAML_VALUES:
                    raise BadInput(f"holds more than {MAX_YAML_VALUES} values; shorten it", file=self.file, line=line)
            node = _Node(self._mapping(items) if isinstance(event, yaml.MappingStartEvent) else items, line, size)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _mapping(self, items: list[_Node]) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        for key, value in zip(items[::2], items[1::2], strict=True):
            if key.value is None or isinstance(key.value, dict | list):
                raise BadInput("a key must be a plain name", file=self.file, line=key.line)
            name = str(key.value).lower() if isinstance(key.value, bool) else str(key.value)
            if name in own:
                problem = f"duplicate key '{name}', first on line {own[name].line}; remove or rename one"
                raise BadInput(problem, file=self.file, line=key.line)
            own[name] = _Node(value.value, key.line, value.size)
        if (merge := own.pop("<<", None)) is not None:
            for base in merge.value if isinstance(merge.value, list) else [merge]:
                if not isinstance(base.value, dict):
                    raise BadInput("'<<' takes a mapping, such as *defaults", file=self.file, line=merge.line)
                own = base.value | own
        return own

    def _scalar(self, event: Any, line: int) -> Any:
        text: str = event.value
        if self._environment is not None and "${" in text:
            text = self.expand(text, self._environment, line)
            return int(text) if _INTEGER.fullmatch(text) and "x" not in text else text
        if event.style or event.tag:
            return text
        return int(text, 0) if _INTEGER.fullmatch(text) else _WORDS.get(text.lower(), text)


def _plain(node: _Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _plain(child) for key, child in node.value.items()}
    return [_plain(child) for child in node.value] if isinstance(node.value, list) else node.value


def _explain(error: ErrorDetails, model: type[BaseModel]) -> str:
    """Never repeats the value, which may be a secret."""
    kind, key = error["type"], str(error["loc"][-1]) if error["loc"] else ""
    if kind == "extra_forbidden":
        return f"unknown key '{key}'; {nearest(key, _keys_at(model, error['loc'][:-1]))}"
    if kind == "missing":
        return f"'{key}' is missing; add it"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return "should hold keys and values, as in {key: value}"
    if kind in ("float_parsing", "float_type", "int_parsing", "int_type"):
        return f"should be a {'whole ' * kind.startswith('int')}number; write digits alone, with a point for decimals"
    return error["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _keys_at(model: type[BaseModel], path: KeyPath) -> list[str]:
    models = [model]
    for key in path:
        fields = [field for each in models for name, field in each.model_fields.items() if key in (name, field.alias)]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return list(dict.fromkeys(field.alias or name for each in models for name, field in each.model_fields.items()))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models_in(argument)]
