"""Writes down batteries that were made in Python as the site file that would make them."""

import enum
import os
from collections.abc import Mapping, Sequence, Set
from typing import Any
from weakref import WeakKeyDictionary

import yaml
from pydantic import SecretStr

from gateway.bal.aggregate import Aggregate
from gateway.bal.battery import Battery
from gateway.bal.errors import TopologyError
from gateway.bal.partition import Splitter
from gateway.base.errors import BadInput
from gateway.base.yaml_file import NO_FILE
from gateway.config.site_file import SiteFile
from gateway.runtime.assembly import parse_site_file


def site_file_of(
    batteries: Sequence[Battery], entries: WeakKeyDictionary[Battery, dict[str, Any]], sections: Mapping[str, Any]
) -> SiteFile:
    """`entries` has the site file keys of each physical battery. `sections` may add keys to any battery's entry."""
    made: dict[str, dict[str, Any]] = {"batteries": {}, "partitions": {}}
    for battery in batteries:
        if isinstance(battery, Aggregate):
            members = [member.name for member in battery.members]
            keys = {"aggregate": members, "dispatch": battery.rule}
            made["batteries"][battery.name] = keys | ({"voltage_v": battery.voltage_v} if battery.voltage_v else {})
        elif battery.device is not None:
            if battery not in entries:
                raise BadInput(f"battery '{battery.name}' cannot be served; make it with make_battery, in real time")
            made["batteries"][battery.name] = entries[battery]
        if isinstance(splitter := battery.owner, Splitter):
            shares_pct = {partition.name: round(100 * partition.share, 12) for partition in splitter.partitions}
            made["partitions"][battery.name] = {"policy": splitter.policy, "shares_pct": shares_pct}
    names = [battery.name for battery in batteries]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise TopologyError(f"two batteries are named '{min(repeated)}'; give each a name of its own")
    data = _merged(_plain(made), _plain(sections), ())
    if batteries and isinstance(site := data.setdefault("site", {}), dict):
        site.setdefault("tick_s", min(battery.tree.horizon_s for battery in batteries))
    text = yaml.safe_dump(data, sort_keys=False).replace("${", "$${")  # a program's text is never a variable
    return parse_site_file(text, NO_FILE, environment={})


def _merged(made: Any, added: Any, path: tuple[str, ...]) -> Any:
    if len(path) < 3 and isinstance(made, dict) and isinstance(added, dict):
        return made | {key: _merged(made[key], v, (*path, key)) if key in made else v for key, v in added.items()}
    if made != added:
        raise BadInput(f"{'.'.join(path)}: this comes from the batteries that were passed; give it there only")
    return made


def _plain(value: Any) -> Any:
    """As YAML would hold it. Other objects, such as an IP network, stand as their text."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | Set):
        return [_plain(each) for each in value]
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    if value is None or type(value) in (bool, int, float):
        return value
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
