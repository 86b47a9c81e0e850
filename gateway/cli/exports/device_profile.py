"""The DNP3 Device Profile of one outstation, as XML."""

import argparse
import sys

from gateway.base.errors import BadInput
from gateway.cli.arguments import add_out, add_site, output
from gateway.cli.outstations import add_battery, dnp3_server, load_site


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_battery(parser, "this battery's outstation, or this point list (default: the first)")
    parser.add_argument("--master", metavar="ADDRESS", type=int, help="as this master sees it (default: the first)")
    add_out(parser)


def run(args: argparse.Namespace) -> None:
    from gateway.dnp3.device_profile import render_device_profile
    from gateway.dnp3.section import MasterSection

    server = dnp3_server(load_site(args), args)
    addresses = server.section.addresses
    battery = args.battery or next(iter(addresses))
    if args.battery is None and len(addresses) > 1:
        print(f"This is the profile of {battery}. For another outstation, add --battery.", file=sys.stderr)
    masters = server.section.masters or [MasterSection(address=2 if addresses[battery] == 1 else 1)]
    master = next((each for each in masters if args.master in (None, each.address)), None)
    if master is None:
        listed = ", ".join(str(each.address) for each in masters)
        raise BadInput(f"has no master at link address {args.master}; choose from {listed}", file=args.site)
    with output(args.out) as out:
        out.write(render_device_profile(server.outstations[addresses[battery]], master))
