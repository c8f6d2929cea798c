"""Who a client is, and what it may do."""

import asyncio
from collections.abc import Hashable
from contextvars import ContextVar
from dataclasses import dataclass

from asyncua import ua

from trueway.algorithms import TruewayError

from ...config.plant import OpcUaSection
from .credentials import Security, fingerprint
from .space import Codes


class DeniedError(Exception):
    """The client is given the code, and the log the reason."""

    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


@dataclass(frozen=True)
class Peer:
    """The other end of a connection."""

    address: str
    certificate: bytes | None
    """That of the channel, if it is signed and encrypted."""
    application: ua.ApplicationDescription
    """What the client's software calls itself. It grants nothing."""


@dataclass(frozen=True)
class Caller:
    rules: "Rules"
    peer: Peer
    user: str | None
    proof: str | bytes | None
    """The hash of the user's password at the login, or the user's certificate."""

    @property
    def who(self) -> str:
        return f"opcua:{self.user or 'anonymous'}@{self.peer.address}"

    @property
    def identity(self) -> Hashable:
        """Callers that are the same in this may take over each other's subscriptions."""
        peer = self.peer
        return self.user or peer.certificate or (peer.address, peer.application.ApplicationUri)

    async def role(self) -> str | None:
        """Asked at each request, so that a removed user or certificate loses its rights at once."""
        if self.user is None and self.peer.certificate is None:
            return self.rules.settings.anonymous_role
        try:
            return await asyncio.to_thread(self._role_on_file)
        except TruewayError:
            return None

    def _role_on_file(self) -> str | None:
        security = self.rules.security
        if self.peer.certificate is not None and not security.admits(self.peer.certificate):
            return None
        if self.user is None:
            return self.rules.settings.anonymous_role
        return security.role_of(self.user, self.proof)


CALLER: ContextVar[Caller] = ContextVar("caller")


class Rules:
    def __init__(self, settings: OpcUaSection, security: Security) -> None:
        self.settings, self.security = settings, security
        # Passwords are checked one at a time, as each takes 16 MB.
        self._hashing = asyncio.Lock()

    async def admit(self, certificate: bytes | None) -> None:
        """asyncua would open a session on an unsecured channel that it never offered."""
        if certificate is None:
            if self.settings.secured:
                raise DeniedError(Codes.BadSecurityModeRejected, "the channel is not encrypted")
        elif not await asyncio.to_thread(self.security.admits, certificate):
            reason = (
                f"certificate {fingerprint(certificate)[:16]} is not trusted, or is out of date"
            )
            raise DeniedError(Codes.BadCertificateUntrusted, reason)

    async def by_password(self, peer: Peer, name: str, password: str) -> Caller:
        async with self._hashing:
            proof = await asyncio.to_thread(self.security.matching_hash, name, password)
        if proof is None:
            raise DeniedError(Codes.BadUserAccessDenied, f"user {name!r} or the password is wrong")
        return Caller(self, peer, name, proof)

    async def by_certificate(self, peer: Peer, certificate: bytes) -> Caller:
        user = await asyncio.to_thread(self.security.user_with, certificate)
        if user is None:
            raise DeniedError(Codes.BadUserAccessDenied, "no user has this certificate")
        return Caller(self, peer, user, certificate)

    async def without_login(self, peer: Peer) -> Caller:
        """The channel's own certificate may be a user's."""
        shown = peer.certificate
        if shown and (user := await asyncio.to_thread(self.security.user_with, shown)):
            return Caller(self, peer, user, shown)
        if self.settings.anonymous_role == "none":
            raise DeniedError(Codes.BadUserAccessDenied, "anonymous clients are off")
        return Caller(self, peer, None, None)
