"""Run a site until it is stopped."""

import argparse
import gc
import logging

from gateway.cli.arguments import add_site
from gateway.runtime.ending_signals import noting_signals


def configure(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--log-level", choices=("debug", "info", "warning", "error"), help="default: site.log_level")


def run(args: argparse.Namespace) -> None:
    gc.disable()  # loading makes many objects and little garbage; `serve` enables it once the site is up
    try:
        with noting_signals() as early_signals:
            _load_and_serve(args, early_signals)
    finally:
        gc.enable()


def _load_and_serve(args: argparse.Namespace, early_signals: list[int]) -> None:
    from gateway.runtime.assembly import load_site_file
    from gateway.runtime.realtime import run_loop, serve
    from gateway.runtime.site import Site
    from gateway.web.recent_log import recent_log

    def announce(site: Site) -> None:
        for warning in site.warnings:
            logging.warning("%s", warning)
        print("ready", *(f"{name}={address}" for name, address in site.endpoints.items()), flush=True)

    recent_log()  # from here on, so that a support bundle tells of the start
    config = load_site_file(args.site)
    logging.getLogger().setLevel((args.log_level or config.site.log_level).upper())
    for warning in config.warnings():
        logging.warning("%s", warning)
    run_loop(serve(config, announce, early_signals))
