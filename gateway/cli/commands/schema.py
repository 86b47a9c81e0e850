"""Print the site file's JSON Schema, for an editor."""

import argparse

from gateway.cli.arguments import add_out, output


def configure(parser: argparse.ArgumentParser) -> None:
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    import json

    from gateway.runtime.schema import site_file_schema

    with output(args.out) as out:
        print(json.dumps(site_file_schema(), indent=2), file=out)
