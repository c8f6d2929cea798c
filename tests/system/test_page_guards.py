"""Who may give a command at the page, and what it makes of requests that no page would send."""

import asyncio
import http.client
import json
import socket
import ssl
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browser import PHONE, chromium, look, new_page
from plant import measured, plant_config, serving, until
from playwright.sync_api import expect
from running import agent_process, trueway, trueway_json

from trueway.agent.config.plant import WebSection
from trueway.agent.publishers.opcua.credentials import Security
from trueway.agent.results.exports import FORMATS
from trueway.agent.runtime.commands import Apply, Measure, Rollback, Select

PASSWORD = "a long passphrase"
BY_HAND = {'# operator = "ask"': 'reference_stage = "hand"\noperator = "ask"'}
COMMANDS = (
    {"command": "measure"},
    {"command": "confirm", "measurement_id": "", "step": 0},
    {"command": "abort"},
    {"command": "apply", "version": 1},
    {"command": "rollback", "version": 1},
    {"command": "refresh"},
)


class Client:
    """Python's own HTTP client. With TLS it trusts only the agent's certificate."""

    def __init__(self, config):
        self.port, self._tls = config.web.port, None
        if config.web.secured:
            der = Security(config.store.directory).certificate_path.read_bytes()
            self._tls = ssl.create_default_context(cadata=der)
        self.origin = f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    def ask(self, path, body=None, **headers):
        """A header that is None is left out."""
        if body is not None:
            headers = {"Origin": self.origin, "Content_Type": "application/json"} | headers
            body = body if isinstance(body, bytes) else json.dumps(body)
        sent = {name.replace("_", "-"): one for name, one in headers.items() if one is not None}
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.port, timeout=90, context=self._tls)
            if self._tls
            else http.client.HTTPConnection("127.0.0.1", self.port, timeout=90)
        )
        with closing(connection):
            connection.request("GET" if body is None else "POST", path, body, sent)
            response = connection.getresponse()
            return response.status, response.read()

    async def __call__(self, path, body=None, **headers):
        return await asyncio.to_thread(self.ask, path, body, **headers)

    async def json(self, path):
        status, body = await self(path)
        assert status == 200, body
        return json.loads(body)

    def log_in(self, user):
        status, body = self.ask("/page/login", {"user": user, "password": PASSWORD})
        assert status == 200, body
        return f"Bearer {json.loads(body)['token']}"


@contextmanager
def another_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_commands_off_loopback_need_tls_and_a_login():
    for address in ("0.0.0.0", "::", "192.0.2.7"):
        assert WebSection(address=address, commands=True).secured
        assert not WebSection(address=address).secured
    assert not WebSection().commands


def test_only_an_operator_who_is_logged_in_gives_commands(tmp_path):
    config = plant_config(tmp_path, web='commands = true\nsecurity = "required"')
    assert "trueway security certificate" in trueway("run", cwd=tmp_path, code=2).stderr
    trueway("security", "certificate", cwd=tmp_path)
    for user, role in (("office", "viewer"), ("setter", "operator")):
        trueway("security", "add-user", user, "--role", role, cwd=tmp_path, stdin=PASSWORD)
    client = Client(config)
    with agent_process(tmp_path), chromium() as browser:
        viewer, operator, ended = map(client.log_in, ("office", "setter", "setter"))
        client.ask("/page/logout", {}, Authorization=ended)
        for headers in (
            {},
            {"Authorization": "Bearer nothing"},
            {"Authorization": viewer},
            {"Authorization": ended},
            {"Authorization": operator, "Origin": "https://other.example"},
            {"Authorization": operator, "Origin": client.origin.replace("https", "http")},
            {"Authorization": operator, "Origin": "null"},
            {"Authorization": operator, "Origin": None},
            {"Authorization": operator, "Content_Type": "text/plain"},
        ):
            assert {client.ask("/page/command", one, **headers)[0] for one in COMMANDS} == {403}
        plain = http.client.HTTPConnection("127.0.0.1", client.port, timeout=30)
        with closing(plain), pytest.raises((OSError, http.client.HTTPException)):
            plain.request("GET", "/")
            plain.getresponse()
        log = (tmp_path / "agent.log").read_text()
        assert "command accepted" not in log and PASSWORD not in log

        page = new_page(browser, PHONE, ignore_https_errors=True)
        page.goto(client.origin)
        measure = page.get_by_role("button", name="Measure")

        def log_in(user, password=PASSWORD):
            page.get_by_label("User").fill(user)
            page.get_by_label("Password").fill(password)
            page.get_by_label("Password").press("Enter")

        expect(page.locator("#no-commands")).to_contain_text("Log in as an operator")
        expect(measure).to_be_hidden()
        page.locator("#log-in").click()
        log_in("setter", "wrong")
        expect(page.locator("#login-refused")).to_contain_text("is wrong")
        look(page, "login")
        log_in("office")
        expect(page.locator("#no-commands")).to_contain_text("office is a viewer")
        expect(measure).to_be_hidden()
        page.locator("#log-out").click()
        page.locator("#log-in").click()
        log_in("setter")
        measure.click()
        expect(page.locator("#word")).to_have_text("Measured")
        look(page, "logged-in")
        (result,) = trueway_json("results", cwd=tmp_path)
        assert result["requested_by"] == "web:setter@127.0.0.1"

        apply = {"command": "apply", "version": 1}
        assert client.ask("/page/command", apply, Authorization=operator)[0] == 200
        trueway("security", "remove-user", "setter", cwd=tmp_path)
        assert client.ask("/page/command", COMMANDS[0], Authorization=operator)[0] == 403
        expect(measure).to_be_hidden()


def test_another_sites_page_gives_no_command_even_with_no_login(tmp_path):
    client = Client(plant_config(tmp_path, web="commands = true"))
    tries = """async (origin) => {
        const [url, body] = [`${origin}/page/command`, '{"command": "measure"}'];
        const headers = { "Content-Type": "application/json" };
        for (const options of [{ headers }, { mode: "no-cors" }, { mode: "no-cors", headers }]) {
            await fetch(url, { method: "POST", body, ...options }).catch(() => {});
        }
        const frame = Object.assign(document.createElement("iframe"), { src: origin });
        await new Promise((done) => Object.assign(document.body.appendChild(frame), { onload: done }));
        const form = Object.assign(document.createElement("form"), { action: url, method: "POST" });
        form.enctype = "text/plain";
        const field = { name: '{"command": "measure", "part_id": "', value: '"}' };
        form.append(Object.assign(document.createElement("input"), field));
        document.body.append(form);
    }"""
    with agent_process(tmp_path), chromium() as browser, another_site() as address:
        page = new_page(browser)
        page.goto(address)
        page.evaluate(tries, client.origin)
        assert any("frame-ancestors" in line for line in page.logged)
        assert page.frames[1].locator("#measure").count() == 0
        page.evaluate("document.forms[0].submit()")
        expect(page.locator("body")).to_contain_text("Only this agent's own page")
        renamed = {"Host": "other.example", "Origin": "http://other.example"}
        assert client.ask("/page/command", COMMANDS[0], **renamed)[0] == 421
        assert trueway_json("status", cwd=tmp_path)[0]["measurement_id"] == ""
        assert client.ask("/page/command", COMMANDS[0])[0] == 200


async def test_with_commands_off_it_only_reads_and_its_first_routes_stay(tmp_path):
    async with serving(tmp_path, web="") as agent:
        client = Client(agent.config)
        assert (await client.json("/history.json"))["results"] == []
        result = await measured(agent, part_id="A")
        for one in COMMANDS:
            status, body = await client("/page/command", one)
            assert (status, b"commands = true" in body) == (403, True)
        assert (await client("/page/login", {"user": "a", "password": "b"}))[0] == 403
        status = await client.json("/status.json")
        assert (status["latest_id"], status["method"]) == (result["id"], "displacement")
        history = await client.json("/history.json")
        assert history.keys() == {"results", "limit_um", "table"}
        first = {"id", "time", "part_id", "verdict", "suspect", "warnings", "trend", "form"}
        assert history["results"][0].keys() >= first
        for path, code in (
            ("/", 200),
            ("/page.js", 200),
            ("/nothing.js", 404),
            ("/report/nothing", 404),
            ("/../trueway.toml", 404),
            ("/page/results/%00", 404),
            ("/page/results?before=x", 400),
            ("/page/results?text=%00%ff%ed%a0%80", 200),
            (f"/page/results?before={10**30}", 400),
            ("/page/live?points=-1", 400),
            (f"/page/live?measurement_id={result['id']}&points={10**30}", 200),
            (f"/export/{result['id']}/doc", 400),
            (f"/export/{result['id']}/certificate", 400),
            (f"/export/{result['id']}/csv?surface=top", 400),
            (f"/export/{result['id']}/siemens?scan_axis=AX1)%0AM30", 400),
        ):
            assert (await client(path))[0] == code, path
        assert (await client("/status.json", b"measure"))[0] == 405
        assert (await client("/status.json", Host="lathe.example"))[0] == 421

        for name in FORMATS.keys() - {"x3p", "certificate"}:
            written = await asyncio.to_thread(
                trueway, "export", "--format", name, "-o", "out", cwd=tmp_path
            )
            expected = (200, (tmp_path / "out").read_bytes())
            assert await client(f"/export/{result['id']}/{name}") == expected, written
        assert (await client(f"/export/{result['id']}/x3p"))[1].startswith(b"PK")


async def test_a_page_that_is_out_of_date_changes_nothing(tmp_path):
    changes = BY_HAND | {"[store]": "[features.rail]\nnumber = 2\n[store]"}
    async with serving(tmp_path, changes=changes, web="commands = true") as agent:
        client, board = Client(agent.config), agent.board

        async def code(command, **fields):
            return (await client("/page/command", {"command": command, **fields}))[0]

        for bad in (b"", b"[", b"\xff", b'{"command": "confirm", "reading": NaN}', b"{}"):
            assert (await client("/page/command", bad))[0] == 400
        assert (await client("/page/command", b" " * 100_000))[0] == 413
        assert await code("measure", feature="nothing") == 400
        assert await code("measure", x_mm=[0, 5000]) == 400
        assert await code("measure", part_id="two\nlines") == 409
        assert await code("rollback", version=0) == 400

        for _ in range(2):
            receipt = await agent.submit(Measure(), "test")
            own = {"measurement_id": receipt.measurement_id}
            for _ in range(3):
                await until(lambda: board.status.state == "waiting")
                step = board.status.step
                assert await code("confirm", step=step - 1, **own) == 409
                assert await code("confirm", step=step, measurement_id="another") == 409
                assert board.status.state == "waiting"
                assert await code("confirm", step=step, **own) == 200
                assert await code("confirm", step=step, **own) == 409
            await receipt.outcome
        assert await code("apply", version=1) == 409
        await agent.submit(Select(feature="rail"), "test")
        assert await code("apply", version=2) == 409
        await agent.submit(Select(), "test")
        assert await code("apply", version=2) == 200
        await agent.submit(Rollback(), "test")
        assert await code("rollback", version=2) == 409


async def test_a_table_that_was_replaced_is_not_rolled_back_from_beneath_the_new_one(tmp_path):
    async with serving(tmp_path, web="commands = true") as agent:
        for _ in range(2):
            await measured(agent)
            await agent.submit(Apply(), "test")
        code, said = await Client(agent.config)(
            "/page/command", {"command": "rollback", "version": 1}
        )
        assert (code, b"replaced" in said) == (409, True)
        assert (await agent.submit(Rollback(), "test")).message == "Rolled back to table 1."


async def test_abandoned_reports_are_not_drawn_and_a_finished_one_is_kept(tmp_path, monkeypatch):
    drawn, start = [], asyncio.create_subprocess_exec

    async def counted(*arguments, **options):
        drawn.append((arguments[-1], process := await start(*arguments, **options)))
        return process

    monkeypatch.setattr(asyncio, "create_subprocess_exec", counted)
    short = {"x_mm = [0.0, 200.0]": "x_mm = [0.0, 40.0]"}
    async with serving(tmp_path, "two-point", short, web="") as agent:
        client = Client(agent.config)
        *abandoned, wanted = [(await measured(agent))["id"] for _ in range(9)]
        sockets = [socket.create_connection(("127.0.0.1", client.port)) for _ in abandoned]
        for one, result_id in zip(sockets, abandoned, strict=True):
            one.sendall(f"GET /report/{result_id} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        await until(lambda: drawn)
        for one in sockets:
            one.close()
        first, second = [await client(f"/report/{wanted}") for _ in range(2)]
        assert first == second and wanted.encode() in first[1]
        assert [one for one, process in drawn if process.returncode == 0] == [wanted]
        assert all(process.returncode is not None for _, process in drawn)
