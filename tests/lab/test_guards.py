import re
import socket
from contextlib import closing
from http.client import HTTPConnection

import pytest

from glmcore._cli import main
from glmcore._lab.guard import MAX_UPLOAD
from glmcore._lab.server import _listen

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}
FORM = b'--x\r\nContent-Disposition: form-data; name="a"; filename="a.csv"\r\n\r\nx,y\n1,2\n\r\n--x--\r\n'


def ask(server, path, headers=None, body=None):
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        return response


@pytest.fixture
def doors(server):
    """Each kind of request: its path below the token, headers and body, and its status when let in."""
    text = ask(server, f"/{server.token}/").text
    static = re.search(r"/_nicegui/[\d.]+/static/nicegui\.js", text)[0]
    upload = re.search(r"/_nicegui/client/[\w-]+/upload/\d+", text)[0]
    return {
        "page": ("/", {}, None, 200),
        "static file": (static, {}, None, 200),
        "upload": (upload, {"Content-Type": "multipart/form-data; boundary=x"}, FORM, 200),
        "polling": (SOCKET + "polling", {}, None, 200),
        "socket": (SOCKET + "websocket", UPGRADE, None, 101),
    }


@pytest.mark.parametrize("door", ["page", "static file", "upload", "polling", "socket"])
def test_only_the_token_with_our_own_host_and_origin_is_let_in(server, doors, door):
    path, headers, body, welcome = doors[door]

    def status(prefix, **more):
        return ask(server, prefix + path, headers | more, body).status

    inside = f"/{server.token}"
    assert status(inside, Origin=server.origin) == welcome
    for prefix in ("", inside[:-1], inside + "x", "/%C3%A9"):
        assert status(prefix) == 403
    for host in ("elsewhere.invalid", f"elsewhere.invalid:{server.port}", "127.0.0.1"):
        assert status(inside, Host=host) == 403
    for origin in ("http://elsewhere.invalid", "http://127.0.0.1", "null"):
        assert status(inside, Origin=origin) == 403


def test_the_printed_address_leads_to_the_page(server):
    assert ask(server, f"/?token={server.token}").headers["Location"] == f"/{server.token}/"
    refusal = ask(server, "/?token=wrong")
    assert refusal.status == 403
    assert server.token not in refusal.text
    page = ask(server, f"/{server.token}/", {"Host": f"localhost:{server.port}"})
    assert page.status == 200
    assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")


def test_a_large_upload_is_refused_before_any_of_it_is_sent(server, doors):
    path = f"/{server.token}{doors['upload'][0]}"
    assert ask(server, path, {"Content-Length": str(MAX_UPLOAD + 10**6)}, b"").status == 413
    assert ask(server, path, {"Transfer-Encoding": "chunked"}, b"").status == 411


def test_it_listens_on_loopback_only():
    with _listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_mistakes_on_the_command_line_get_one_line(tmp_path, capsys):
    def complaint(*arguments):
        assert main(["lab", "--no-browser", *map(str, arguments)]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "choose another --port" in complaint("--port", taken.getsockname()[1])
    assert "between 0 and 65535" in complaint("--port", 70000)
    assert "no such file" in complaint(tmp_path / "absent.csv")
    own = tmp_path / "own.py"
    assert "FileNotFoundError" in complaint("--families", own)
    for text, cause in {
        "x = 1": "has no variable",
        "\n1 / 0": "line 2: ZeroDivisionError",
        "import glmcore; a = glmcore.Link(name='log', link=abs, inverse=abs, derivative=abs)": "is taken",
    }.items():
        own.write_text(text)
        assert cause in complaint("--families", own)
