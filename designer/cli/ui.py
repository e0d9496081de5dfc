"""`loadsmith ui`: the app, on loopback."""

import argparse
import socket
from pathlib import Path

from designer.cli import common
from instrument.errors import InputError

_LOOPBACK = "127.0.0.1"
# Passed as flags, these outrank any Streamlit settings that the user has.
SETTINGS = {
    "server.address": _LOOPBACK,
    "server.allowedHosts": [_LOOPBACK, "localhost"],
    "server.showEmailPrompt": False,
    "server.fileWatcherType": "none",
    "server.maxUploadSize": 64,
    "runner.fastReruns": True,  # without it, a page can be drawn inside the last fragment
    "browser.gatherUsageStats": False,
    "client.toolbarMode": "viewer",
    "client.showErrorLinks": "false",
    "theme.baseFontSize": 15,
    "theme.light.primaryColor": "#1f6fd0",
    "theme.dark.primaryColor": "#2f81e0",
}


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("ui", help="open the app in a browser")
    parser.add_argument("--port", type=int, metavar="N", help="default: the first free one from 8501")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if args.port is not None:
        _check_free(args.port)
    from streamlit.web import bootstrap

    flags = SETTINGS | {"server.port": args.port, "server.headless": args.no_browser or None}
    bootstrap.load_config_options(flags)
    bootstrap.run(str(Path(__file__).parents[1] / "ui" / "start" / "app.py"), False, [], flags)
    return common.DONE


def _check_free(port: int) -> None:
    if not 1 <= port <= 65535:
        raise InputError("It must be from 1 to 65535.", place="--port")
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError:
        raise InputError(f"Port {port} is in use, or not allowed. Choose another.", place="--port") from None
