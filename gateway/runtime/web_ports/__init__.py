"""What the web face gets from the rest of the gateway.

Each module has `provide(site)`, whose result the routes find as `web.port(NAME)`; None offers nothing. A module that
is named after a section is imported only if the site file has that section.
"""

import importlib
import pkgutil
from typing import Any

from gateway.config.sections import OPTIONAL_SECTIONS
from gateway.runtime.site import Site


def provide_all(site: Site) -> dict[str, Any]:
    """Call it once every service is attached. It does no I/O."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    wanted = [name for name in names if name in site.config.sections or name not in OPTIONAL_SECTIONS]
    ports = {name: importlib.import_module(f"{__name__}.{name}").provide(site) for name in wanted}
    return {name: port for name, port in ports.items() if port is not None}
