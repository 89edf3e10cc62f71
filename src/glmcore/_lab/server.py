"""Start the workbench on this machine's loopback address."""

import os
import secrets
import socket
import threading
import webbrowser
from contextlib import suppress

import uvicorn
from fastapi import FastAPI
from nicegui import app, ui

from glmcore._lab.datasets import open_path
from glmcore._lab.guard import Guard
from glmcore._lab.menus import Menus
from glmcore._lab.page import ICON, build_page
from glmcore._lab.session import Session
from glmcore._lab.user_families import UserFamilies, read_user_families
from glmcore.errors import InputError


def serve(data: str | None, port: int, open_browser: bool, families: str | None) -> None:
    """Run until Ctrl+C, or Quit on the page. Port 0 is any free one."""
    session = Session(
        Menus(UserFamilies() if families is None else read_user_families(families)),
        None if data is None else open_path(data),
    )
    with _listen(port) as listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        address = f"http://127.0.0.1:{port}/?token={token}"

        def announce() -> None:
            print(f"The workbench is at {address}\nPress Ctrl+C to stop it.", flush=True)
            if open_browser:
                # A browser in the terminal would not return.
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

        def stop() -> None:
            server.should_exit = True

        ui.page("/", response_timeout=60)(lambda: build_page(session, stop))
        app.on_startup(announce)
        site = FastAPI(openapi_url=None)
        ui.run_with(
            site,
            mount_path=f"/{token}",
            title="glmcore lab",
            favicon=ICON,
            language="en-US",
            tailwind=False,
            binding_refresh_interval=None,
            reconnect_timeout=30,
            gzip_middleware_factory=None,
            show_welcome_message=False,
        )
        config = uvicorn.Config(
            Guard(site, token, port),
            log_level="warning",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        with suppress(KeyboardInterrupt):
            session.worker.serve(lambda: server.run([listener]), stop)


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port must lie between 0 and 65535, not {port}", "port")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port} ({cause}): choose another --port", "port") from None
