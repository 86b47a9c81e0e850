"""Check a site file, without touching any device, port or state."""

import argparse
import sys

from gateway.cli.arguments import add_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)


def run(args: argparse.Namespace) -> None:
    from gateway.config.site_file import load_site_file
    from gateway.runtime.site import Site

    config = load_site_file(args.site)
    site = Site(config)
    site.attach_services()
    for warning in config.warnings():
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{args.site} is valid. Batteries: {len(site.batteries)}. Meters: {len(site.meters)}.")
