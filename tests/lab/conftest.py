"""One workbench and one browser serve the tests in this folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

FAMILIES = Path(__file__).with_name("own_families.py")
PATIENCE = 90_000  # milliseconds; only a failing test waits that long


@contextmanager
def workbench(tmp_path_factory, *arguments):
    """It must stop cleanly, with no traceback behind it and nothing in its working folder."""
    folder = tmp_path_factory.mktemp("workbench")
    gate, errors = (tmp_path_factory.mktemp("beside") / name for name in ("gate", "errors"))
    # NiceGUI behaves differently where it sees pytest's variable.
    environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    command = [sys.executable, "-m", "glmcore", "lab", "--no-browser", *map(str, arguments)]
    with (
        errors.open("w") as stream,
        subprocess.Popen(
            command,
            cwd=folder,
            env=environment | {"LAB_GATE": str(gate)},
            stdout=subprocess.PIPE,
            stderr=stream,
            text=True,
        ) as process,
    ):
        try:
            printed = re.search(r"(http://127\.0\.0\.1:(\d+))/\?token=(\S+)", process.stdout.readline())
            assert printed, errors.read_text()
            address, origin, port, token = printed[0], *printed.groups()
            yield SimpleNamespace(
                address=address, origin=origin, port=int(port), token=token, gate=gate, process=process
            )
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert "Traceback" not in errors.read_text()
    assert not list(folder.iterdir())


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with workbench(tmp_path_factory, "--families", FAMILIES) as running:
        yield running


@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("the workbench's browser tests need chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser, server):
    """A page with an empty form and history. It must raise no error and reach no other host."""
    from playwright.sync_api import expect

    context = browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
    context.set_default_timeout(PATIENCE)
    page, faults, addresses = context.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url.replace("ws:", "http:")))
    page.goto(server.address)
    page.wait_for_function("window.did_handshake")
    page.get_by_role("button", name="New model").click()
    if (clear := page.get_by_role("button", name="Clear", exact=True)).count():
        clear.click()
        page.get_by_role("button", name="Clear the history").click()
        expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.locator(".history .card")).to_have_count(0)
    expect(page.get_by_label("Formula")).to_have_value("")
    yield page
    context.close()
    assert not faults
    assert not [one for one in addresses if not one.startswith((f"{server.origin}/", "data:", "blob:"))]
