"""`ictal.review`: serve the page on this computer, to whoever has its address, until Ctrl-C."""

from __future__ import annotations

import hmac
import os
import re
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, jsonify, request
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from ictal.errors import IctalError, StorageFailure, public, spelled_by
from ictal.io.locations import Location, PathLike
from ictal.reporting.keeping_up import keep_up, write_results
from ictal.reporting.review.api import ReviewApi
from ictal.reporting.review.audit import open_audit
from ictal.reporting.review.session import ReviewSession
from ictal.results.decisions import DECISIONS
from ictal.results.folder import REPORT
from ictal.results.protocol import with_protocol
from ictal.results.review import REVIEWED, warn_of_uncounted

HOST = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# A tunnel may end on any port of the reviewer's own computer.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@public
@with_protocol
def review(
    results: PathLike,
    *,
    blind: bool = False,
    audit: int | None = None,
    types: str | Sequence[str] = "",
    reviewer: str = "",
    port: int = 0,
    browser: bool = True,
    protocol: PathLike | None = None,
) -> None:
    """Serve a page for checking a run's events by eye, print its address, and return on Ctrl-C.

    Each decision is saved as it is made. They go to ``reviewed.csv``, which the counts and the
    report follow, and which `ictal.train` takes as labels.

    Parameters
    ----------
    results : path
        A folder that score, screen, detect, states or onset wrote, here or in a bucket.
    blind : bool, default False
        Hide subjects, groups, dates and names, and shuffle the events.
    audit : int, optional
        Measure the detector: show this many stretches without a detection, drawn at random, mixed
        with some detections. It is always blind, and is for the results of score or screen.
    types : str or list of str, optional
        The lab's types of seizure, as ``"focal,generalised"``. Each gets a key on the page.
    reviewer : str, optional
        The name that is stored with each decision. It can be changed on the page.
    port : int, default 0
        The port on 127.0.0.1; 0 is any that is free.
    browser : bool, default True
        Open the page in a browser.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Notes
    -----
    ``reviewed.csv`` has a row for each detection, and for each other event that was decided, moved
    or written on. It has the columns of ``seizures.csv``, and these:

    - ``decision``: accepted, added, rejected, unsure or unreviewed. An audit's stretch without a
      seizure is audited, and what is no detection but has a note or new edges is noted.
    - ``counted``: whether it is in the counts. ``excluded`` is there if the study has exclusions.
    - ``note``, ``grade``, ``seizure_type`` and ``reviewer``: as given on the page.
    - ``class`` and ``detector_class``: for `ictal.detect`, after the review and before it.

    ``daily.csv`` gains the numbers of ``unreviewed`` and ``unsure`` events. ``decisions.jsonl`` has
    a line for each change, and the last with each ``id`` holds. Scoring the folder into another
    copies the decisions. Several tabs or servers may be open on one folder.

    A near miss reaches a tenth of the threshold and the top 2% of the other windows. The highest
    20 for each recorded day are listed, and every candidate in ``near_misses.csv``. The page's
    filters are fourth-order Butterworth filters and notches 2 Hz wide, which shift nothing in
    time. A blinded view reaches 10 minutes to either side of its event. It does not hide the
    signal, so a reviewer may still recognise an animal, or see that a recording has just begun.

    ``audit.csv`` has each ``measure``'s ``estimate``, and its 95% interval from ``low`` to
    ``high``. Missed seizures are a Horvitz-Thompson estimate with a gamma interval, and precision
    has the hypergeometric interval. An unsure answer is a seizure for the upper end only. What
    was decided before the draw is not asked again. The sample, ``audit.json``, outlives added
    files, but not other settings or an edit of ``seizures.csv``. Delete it to draw afresh.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.6, channels=1, rate=250, quiet=True)
    >>> seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> ictal.review("results", blind=True)  # doctest: +SKIP
    """
    folder = Location(results)
    api = open_api(folder, blind=blind, audit=audit, types=types, reviewer=reviewer)
    warn_of_uncounted(api.session.review)
    server, address = listen(api, port)
    print(address, flush=True)
    _say("Open that address to review. Each decision is saved as it is made; Ctrl-C stops.")
    if not _has_screen():
        tunnel = f"ssh -N -L {server.port}:{HOST}:{server.port} {socket.gethostname()}"
        _say(f"From another computer, first run there: {tunnel}")
    elif browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        keep_up(folder, lambda: api.session.saved)  # which returns on Ctrl-C
    finally:
        server.shutdown()
    if is_decided := (folder / DECISIONS).is_file():
        _say(f"The decisions are in {folder / REVIEWED}.")
    if is_decided or api.session.saved:  # drawing an audit's sample outdates the report too
        write_results(folder)
        if (folder / REPORT).exists():
            _say(f"The report is up to date: {folder / REPORT}")


def open_api(
    folder: Location, *, blind: bool = False, audit: int | None = None, **options: Any
) -> ReviewApi:
    """For the run's events, or for an audit's sample. The options are `ReviewApi`'s."""
    if audit is None:
        return ReviewApi(ReviewSession(folder), blind=blind, **options)
    api = open_audit(folder, audit, **options)
    _say(api.session.greeting)
    return api


def listen(api: ReviewApi, port: int) -> tuple[BaseWSGIServer, str]:
    """A server that is ready to serve, and its address."""
    token = secrets.token_urlsafe(24)
    app = create_app(api, token)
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


def create_app(api: ReviewApi, token: str) -> Flask:
    """Every address begins with the token, so no cookie is set that other ports could read."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = 2**16
    # No part of an address ever becomes a path: these are the only files that are served.
    files = {path.name: path.read_bytes() for path in _STATIC.iterdir() if path.suffix in _TYPES}

    @app.before_request
    def admit() -> None:
        host, given = request.headers.get("Host", ""), request.path.split("/")[1]
        own = f"http://{host}"
        if not _OWN_HOST.fullmatch(host) or request.headers.get("Origin", own) != own:
            abort(403, "This page answers only itself, on 127.0.0.1 or localhost.")
        if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "Open the whole address that `ictal review` printed.")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.get(f"/{token}/")
    @app.get(f"/{token}/<name>")
    def page(name: str = "index.html") -> Response:
        if name not in files:
            abort(404)
        return Response(files[name], mimetype=_TYPES[Path(name).suffix])

    def route(name: str, answer: Callable[[], dict[str, Any]], method: str = "GET") -> None:
        def respond() -> tuple[Response, int]:
            try:
                with spelled_by(str):  # the page names flags, as the report does
                    return jsonify(answer()), 200
            except (IctalError, StorageFailure) as error:
                return jsonify(problem=api.told.sentence(error)), 409
            except (KeyError, TypeError, ValueError, OverflowError):
                return jsonify(problem="The request is not one that the page makes."), 400

        app.add_url_rule(f"/{token}/api/{name}", name, respond, methods=[method])

    route("version", api.version)
    route("events", lambda: api.events(near_misses="near_misses" in request.args))
    route("view", lambda: api.view(request.args))
    route("onsets", lambda: api.onsets(request.args["event"]))
    route("change", lambda: api.change(dict(request.get_json())), "POST")
    route("outcome", lambda: api.outcome(str(request.get_json()["token"])), "POST")
    return app
