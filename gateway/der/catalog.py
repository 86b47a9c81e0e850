"""Declares every signal, by importing the modules that hold them."""

import importlib
import pkgutil

from gateway.der import functions, modes, monitoring
from gateway.der.commands import states
from gateway.der.signals.signal import SIGNALS

__all__ = ["SIGNALS", "states"]

for _package in (monitoring, functions, modes):
    for _module in pkgutil.iter_modules(_package.__path__):
        importlib.import_module(f"{_package.__name__}.{_module.name}")
