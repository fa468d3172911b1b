"""The server answers only its own page, on this computer."""

import json
import socket
from http.client import HTTPConnection

import pytest

from parkopt.server.guard import REQUEST_BYTES

JSON = {"Content-Type": "application/json"}


def ask(server, method, path, body=None, headers=None):
    connection = HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request(method, path, body, headers or {})
    response = connection.getresponse()
    return response.status, response.read().decode()


def question(server, **more):
    version = json.loads(ask(server, "GET", "/forms")[1])["version"]
    return json.dumps({"version": version, "label": "mine", **more})


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (JSON | {"Host": "town.example"}, 400),
        (JSON | {"Origin": "https://town.example"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Origin": "http://127.0.0.1:1"}, 403),
        (JSON | {"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        (JSON | {"Content-Length": str(REQUEST_BYTES + 1)}, 413),
        (JSON | {"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_a_foreign_or_large_request_saves_nothing(server, headers, status):
    before = (server.folder / "case.toml").read_bytes()
    body = question(server)
    sent = f"{len(body):x}\r\n{body}\r\n0\r\n\r\n" if "Transfer-Encoding" in headers else body
    assert ask(server, "POST", "/save", sent, headers)[0] == status
    assert (server.folder / "case.toml").read_bytes() == before
    assert ask(server, "POST", "/save", body, JSON)[0] == 200


def test_another_site_may_link_to_the_page_but_not_read_the_case(server):
    linked = {"Sec-Fetch-Site": "cross-site"}
    assert [ask(server, "GET", path, None, linked)[0] for path in ("/", "/forms")] == [200, 403]


@pytest.mark.parametrize(
    "path", ["/case.toml", "/assets/live.html", "/assets/../app.py", "/assets/..%2fapp.py", "/assets/"]
)
def test_no_other_file_is_served(server, path):
    assert ask(server, "GET", path)[0] == 404


@pytest.mark.parametrize(
    "variant",
    [
        {"file": "fees.csv"},
        {"lots": {"c0": {"spaces": [1]}}},
        {"based_on": "none"},
        {"parameters": {"walk": 1}},
        {"fees": {"1": {"was": {"zone": "X"}}}},
    ],
)
def test_a_bad_variant_is_refused_with_its_cause(server, variant):
    status, text = ask(server, "POST", "/save", question(server, variant=variant), JSON)
    assert status == 422
    assert json.loads(text)["faults"]


def test_it_listens_on_loopback_and_names_a_port_that_is_taken(server, cli):
    assert server.address.startswith("http://127.0.0.1:")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = cli("serve", server.folder, "--no-browser", "--port", taken.getsockname()[1])
    assert refused.exit_code == 2
    assert "cannot listen there" in refused.output
