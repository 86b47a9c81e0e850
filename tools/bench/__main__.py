import argparse
import importlib
import pkgutil

from tools import bench


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(bench.__path__) if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m tools.bench", description="Print a table of benchmark figures.")
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    chosen = parser.parse_args().names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    print("| Figure | Measured | Target | Met |\n|---|---|---|---|")
    for name in chosen or names:
        for figure in getattr(importlib.import_module(f"{bench.__name__}.{name}"), "run", list)():
            bounds = (("at most", figure.at_most), ("at least", figure.at_least))
            target = " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
            met = "" if not target else "yes" if figure.met else "**no**"
            print(f"| {figure.name} | {float(f'{figure.value:.3g}'):g} {figure.unit} | {target} | {met} |", flush=True)


main()
