"""Fails if modules of the package import each other in a circle. Late and type-only imports count.

python -m tools.import_circles
"""

import sys
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import grimp


def find_circle(package: str) -> list[str]:
    """The imports that make one circle, each with its line. Empty if there is none."""
    graph = grimp.build_graph(package, cache_dir=None)
    imports = {module: sorted(graph.find_modules_directly_imported_by(module)) for module in sorted(graph.modules)}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        circle: list[str] = error.args[1][::-1]
        details = (graph.get_import_details(importer=a, imported=b)[0] for a, b in pairwise(circle))
        return [f"{each['importer']}, line {each['line_number']}, imports {each['imported']}" for each in details]
    return []


if __name__ == "__main__":
    if found := find_circle("gateway"):
        sys.exit("\n  ".join(["These imports go in a circle. Move what they share to a module below them:", *found]))
    print("No import circles.")
