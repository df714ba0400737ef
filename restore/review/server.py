"""Serving the page from a reel, on loopback."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

import uvicorn

from restore.errors import InputError
from restore.media.text.lut import read_lut
from restore.parallel.communicator import Communicator
from restore.reel import Reel
from restore.review.guard import MOST_HEAD, Guard
from restore.review.live import LiveReel
from restore.review.routes import Routes
from restore.review.worker import working
from restore.runner.job import Display, Job
from restore.runner.warm_up import kernels_of, warm_up

HOST = "127.0.0.1"
LAST_PORT = 65535
SHUTDOWN_GRACE = 2  # seconds that requests in flight are given after Ctrl-C


def serve(reel: Reel, display: Display, port: int, lut: str | None, open_browser: bool) -> None:
    """Print the address, and serve until interrupted."""
    live = LiveReel(reel, None if lut is None else read_lut(lut))
    job, token = Job(Communicator(), display), secrets.token_urlsafe(24)
    with _listening(port) as listener, suppress(KeyboardInterrupt), working(reel, live.receive):
        address = f"http://{HOST}:{listener.getsockname()[1]}/?token={token}"
        print(address, flush=True)
        job.say("Changes are kept in the reel as they are made. Ctrl-C stops the server.")
        if open_browser and _has_browser():
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        warm_up(job, reel.film, [])
        threading.Thread(target=_load_kernels, args=[job, live], daemon=True).start()
        config = uvicorn.Config(
            Guard(Routes(live).app(), token), http="h11", ws="none", lifespan="off",
            log_level="error", access_log=False, server_header=False, proxy_headers=False,
            h11_max_incomplete_event_size=2 * MOST_HEAD, timeout_graceful_shutdown=SHUTDOWN_GRACE,
        )  # fmt: skip
        uvicorn.Server(config).run([listener])
    if pending := live.pending_frames():
        job.say(f"Frames still to be redone: {pending:,}. The next review or export does that.")


def _listening(port: int) -> socket.socket:
    if not 0 <= port <= LAST_PORT:
        raise InputError(f"--port is {port}; give one up to {LAST_PORT}, or 0 for a free one")
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"--port {port}: {cause}; give another, or 0 for a free one") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)  # or replies wait 40 ms
    return listener


def _has_browser() -> bool:
    """Over SSH, Python would start a text browser in the terminal."""
    return sys.platform != "linux" or any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))


def _load_kernels(job: Job, live: LiveReel) -> None:
    """Those that the first correction would wait for."""
    plan = live.plan
    stages = [*plan.dirt_stages[1:], *(step for step in plan.steps if not step.takes_pictures)]
    with live.records.computing:
        live.receive({"work": {"ready": False}})
        warm_up(job, live.reel.film, kernels_of(plan, stages))
        live.receive({"work": {"ready": True}})
