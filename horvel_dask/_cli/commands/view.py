"""`horvel view`."""

from __future__ import annotations

import contextlib
import os
import sys
import webbrowser
from argparse import ArgumentParser, Namespace

from .. import flags

SUMMARY = "explore a result in a browser, served on loopback"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_result(parser, with_input=True)
    parser.add_argument("--port", type=int, default=0, metavar="N", help="default: any free port")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def execute(arguments: Namespace) -> None:
    from ..._pages import viewer
    from ..shown_inputs import result_and_input

    def announce(address: str) -> None:
        print(f"Serving {address} until Ctrl-C.", flush=True)
        has_screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
        if has_screen and not arguments.no_browser:
            webbrowser.open(address)

    with contextlib.suppress(KeyboardInterrupt):
        viewer.serve(*result_and_input(arguments), arguments.port, announce)
