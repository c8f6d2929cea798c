"""Who is at the page, and whether they may give commands.

A login is a token that the page's own script sends in a header. Unlike a cookie, the browser never
adds it to another site's request, nor shows it to another port of the same host.
"""

import asyncio
import secrets
import time
from dataclasses import dataclass

import structlog
from aiohttp import web

from ...config.plant import WebSection
from ..opcua.credentials import Security

log = structlog.get_logger()
LOGIN_S = 12 * 3600.0
_MOST_LOGINS = 200
_WRONG_PAUSE_S = 1.0


@dataclass(frozen=True)
class _Login:
    user: str
    proof: str
    ends_s: float


@dataclass(frozen=True)
class Visitor:
    user: str | None
    refusal: str
    """Why they may give no command. Empty if they may."""


class Logins:
    def __init__(self, settings: WebSection, security: Security) -> None:
        self._settings, self._security = settings, security
        self._logins: dict[str, _Login] = {}
        self._checking = asyncio.Lock()
        self._not_before_s = 0.0

    async def begin(self, request: web.Request, user: str, password: str) -> str:
        """Return the token. After a wrong password nobody's is checked for a second."""
        if not self._settings.secured:
            raise web.HTTPForbidden(text="This page has no TLS, so it takes no password.")
        async with self._checking:
            await asyncio.sleep(self._not_before_s - time.monotonic())
            # Set first, so that hanging up on the answer does not shorten the pause.
            self._not_before_s = time.monotonic() + _WRONG_PAUSE_S
            proof = await asyncio.to_thread(self._security.matching_hash, user, password)
            if proof is None:
                log.warning("login refused", door="web", user=user, address=request.remote)
                raise web.HTTPUnauthorized(text="The user or the password is wrong.")
            self._not_before_s = 0.0
        token = secrets.token_urlsafe(32)
        self._logins[token] = _Login(user, proof, time.monotonic() + LOGIN_S)
        if len(self._logins) > _MOST_LOGINS:
            del self._logins[next(iter(self._logins))]
        log.info("login", door="web", user=user, address=request.remote)
        return token

    def end(self, request: web.Request) -> None:
        self._logins.pop(_token(request), None)

    async def visitor(self, request: web.Request) -> Visitor:
        """Asked at each command, so that a user who is removed loses their rights at once."""
        login, role = self._logins.get(_token(request)), None
        if login and time.monotonic() < login.ends_s:
            role = await asyncio.to_thread(self._security.role_of, login.user, login.proof)
        user = login.user if login and role else None
        if not self._settings.commands:
            return Visitor(user, "Commands are off. To have them, set commands = true in [web].")
        if self._settings.secured and user is None:
            return Visitor(None, "Log in as an operator to give commands.")
        if self._settings.secured and role != "operator":
            return Visitor(user, f"{user} is a {role}. Log in as an operator to give commands.")
        return Visitor(user, "")


def _token(request: web.Request) -> str:
    return request.headers.get("Authorization", "").removeprefix("Bearer ")
