"""`ictal.review`: serve the page on this computer until Ctrl-C."""

from __future__ import annotations

import os
import secrets
import socket
import sys
import threading
import webbrowser
from typing import Any

from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from ictal.errors import IctalError
from ictal.io.locations import Location, PathLike
from ictal.reporting.review.answers import Answers
from ictal.reporting.review.app import create_app
from ictal.reporting.review.desk import Desk
from ictal.reporting.review.disclosure import Blinded, Open
from ictal.results.review import REVIEWED, warn_of_set_aside

HOST = "127.0.0.1"


def review(results: PathLike, *, blind: bool = False, port: int = 0, browser: bool = True) -> None:
    """Serve the review page of a results folder, print its address, and return on Ctrl-C.

    `blind` hides subjects, groups, dates and names. A `port` of 0 is any that is free.
    """
    folder = Location(results)
    if not folder.is_local:
        raise IctalError(f"{folder} is not on this computer; copy the folder here to review it.")
    desk = Desk(folder)
    warn_of_set_aside(desk.review)
    server, address = listen(desk, blind=blind, port=port)
    print(address, flush=True)
    _say("Open that address to review. Each decision is saved as it is made; Ctrl-C stops.")
    if not _has_screen():
        tunnel = f"ssh -N -L {server.port}:{HOST}:{server.port} {socket.gethostname()}"
        _say(f"From another computer, first run there: {tunnel}")
    elif browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    server.serve_forever()  # which returns on Ctrl-C
    if desk.changed:
        _say(f"The decisions are in {folder / REVIEWED}.")
        if (folder / "report.html").exists():
            from ictal.reporting.html import write_report

            _say(f"The report is up to date: {write_report(folder)}")


def listen(desk: Desk, *, blind: bool, port: int) -> tuple[BaseWSGIServer, str]:
    """A server that is ready to serve, and its address."""
    token = secrets.token_urlsafe(24)
    app = create_app(Answers(Blinded(desk) if blind else Open(desk)), token)
    try:
        # Werkzeug would end the process if it met a port that is taken.
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError):
        raise IctalError(
            f"--port {port} is taken or not allowed; give another from 1024 to 65535, or leave it "
            "out."
        ) from None
    with listener:
        port = listener.getsockname()[1]
        server = make_server(HOST, port, app, True, request_handler=_Quiet, fd=listener.fileno())
    return server, f"http://{HOST}:{port}/{token}/"


class _Quiet(WSGIRequestHandler):
    """A log of requests would repeat the token."""

    disable_nagle_algorithm = True

    def log(self, *_: Any) -> None:
        pass


def _has_screen() -> bool:
    """Without one, `webbrowser` may start a text browser in the terminal."""
    if "SSH_CONNECTION" in os.environ:
        return False
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


def _say(sentence: str) -> None:
    print(sentence, file=sys.stderr, flush=True)
