"""A file drop and one analysis in Firefox, by WebDriver BiDi: Playwright drives only its own build."""

import itertools
import json
import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest
from websockets.sync.client import connect

import glmcore

from .conftest import PATIENCE, workbench

# The workbench has a numeric address, and Firefox's own services are of no use here.
PREFERENCES = 'user_pref("network.dns.disabled", true);\n'


class Firefox:
    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self.call("session.new", capabilities={})
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(self._socket.recv(PATIENCE / 1000))).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]

    def wait_for(self, script):
        """Until the script gives something other than nothing, false or an error."""
        deadline = time.monotonic() + PATIENCE / 1000
        while True:
            target = {"context": self.context}
            answer = self.call("script.evaluate", expression=script, target=target, awaitPromise=True)
            if answer.get("result", {}).get("value"):
                return answer["result"]
            assert time.monotonic() < deadline, (script, answer)
            time.sleep(0.05)

    def find(self, selector, text=""):
        matches = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.wait_for(f"{matches}.find((one) => one.textContent.includes({json.dumps(text)}))")

    def click(self, selector, text=""):
        origin = {"type": "element", "element": {"sharedId": self.find(selector, text)["sharedId"]}}
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": origin}
        self._act("pointer", [move, *({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))])

    def type(self, text):
        self._act("key", [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")])

    def _act(self, kind, actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self.call("input.performActions", context=self.context, actions=[source])


@pytest.fixture
def firefox(tmp_path):
    path = shutil.which("firefox-esr") or shutil.which("firefox")
    if path is None:
        pytest.skip("this test needs firefox on PATH")
    (tmp_path / "user.js").write_text(PREFERENCES)
    command = [path, "--headless", "--no-remote", "--profile", tmp_path, "--remote-debugging-port", "0"]
    environment = os.environ | {"HOME": str(tmp_path)}
    with ExitStack() as stack:
        output = stack.enter_context((tmp_path / "output").open("w+"))
        process = stack.enter_context(
            subprocess.Popen(command, stdout=output, stderr=output, env=environment)
        )
        stack.callback(process.terminate)
        deadline = time.monotonic() + PATIENCE / 1000
        while not (address := re.search(r"ws://127\.0\.0\.1:\d+(?=\s)", (tmp_path / "output").read_text())):
            assert process.poll() is None and time.monotonic() < deadline, (tmp_path / "output").read_text()
            time.sleep(0.05)
        yield Firefox(stack.enter_context(connect(f"{address[0]}/session", proxy=None)))


def test_a_dropped_file_is_analysed(firefox, tmp_path_factory):
    with workbench(tmp_path_factory) as server:
        firefox.call(
            "browsingContext.setViewport", context=firefox.context, viewport={"width": 1366, "height": 768}
        )
        firefox.call("browsingContext.navigate", context=firefox.context, url=server.address, wait="complete")
        firefox.wait_for("window.did_handshake")
        content = json.dumps(glmcore.example_path("beetles").read_text())
        firefox.wait_for(
            f"""{{
                const dataTransfer = new DataTransfer();
                dataTransfer.items.add(new File([{content}], "dropped.csv"));
                const drop = new DragEvent("drop", {{ dataTransfer, bubbles: true, cancelable: true }});
                !document.querySelector(".panel").dispatchEvent(drop);
            }}"""
        )
        firefox.find(".panel", "8 rows, 3 columns")
        firefox.click(".q-field", "Family")
        firefox.click("[role=option]", "Binomial")
        firefox.click(".q-field:not(.hidden) input[aria-label=Trials]")
        firefox.type("total")
        firefox.click(".formula textarea")
        firefox.type("killed ~ dose")
        firefox.click(".formula button")
        firefox.find(".figures", "11.232231 on 6 df")
        firefox.find(".estimates", "34.270326")
        firefox.click("[role=tab]", "Plots")
        firefox.wait_for("document.querySelector('img.plot').naturalWidth")
