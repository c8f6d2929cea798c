"""The certificate, the trust list and the users, kept in the state directory.

The page has the same certificate and users. Files are read at each use, so a change holds at once.
Every method blocks.
"""

import hashlib
import hmac
import ipaddress
import json
import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from trueway.algorithms import InputError, TruewayError

from ...files import JsonObject
from ...files.text import write_whole
from ...store.ownership import refuse_root_in

_SCRYPT = {"n": 2**14, "r": 8, "p": 1}
_MOST_REJECTED = 20
_DER = serialization.Encoding.DER


def read_certificate(path: Path) -> bytes:
    """A PEM or DER file, as DER."""
    try:
        data = path.read_bytes()
        load = (
            x509.load_pem_x509_certificate
            if b"-----BEGIN" in data
            else x509.load_der_x509_certificate
        )
        return load(data).public_bytes(_DER)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except ValueError:
        raise InputError(f"{path} is not a certificate. Give a PEM or DER file.") from None


def fingerprint(der: bytes) -> str:
    return hashlib.sha256(der).hexdigest()


def describe_certificate(der: bytes) -> JsonObject:
    certificate = x509.load_der_x509_certificate(der)
    return {
        "fingerprint": fingerprint(der),
        "subject": certificate.subject.rfc4514_string(),
        "expires": certificate.not_valid_after_utc.date().isoformat(),
        "in_date": _in_date(der),
    }


class Security:
    def __init__(self, state_directory: Path) -> None:
        self.folder = state_directory / "security"
        # One file holds the key with its certificate, so that a renewal cannot part them.
        self.identity_path = self.folder / "server.pem"
        self.certificate_path = self.folder / "server-certificate.der"

    def _write(self, path: Path, content: str | bytes, mode: int = 0o600) -> None:
        refuse_root_in(self.folder.parent)
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content, mode)

    def identity(self) -> tuple[x509.Certificate, rsa.RSAPrivateKey] | None:
        try:
            data = self.identity_path.read_bytes()
            key = serialization.load_pem_private_key(data, None)
            if isinstance(key, rsa.RSAPrivateKey):
                return x509.load_pem_x509_certificate(data), key
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError):
            pass
        raise TruewayError(
            f"Cannot read an RSA key and its certificate from {self.identity_path}. Check its owner, "
            "or remove it and run `trueway security certificate`."
        )

    def application_uri(self) -> str:
        """The certificate's, so that renaming the computer does not void it."""
        if identity := self.identity():
            with suppress(x509.ExtensionNotFound, IndexError):
                names = identity[0].extensions.get_extension_for_class(x509.SubjectAlternativeName)
                return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        return f"urn:{socket.gethostname()}:trueway"

    def issue_certificate(self, hosts: Sequence[str], days: int) -> bytes:
        """Make a self-signed certificate, or renew it with the same key and names."""
        old = self.identity()
        key = old[1] if old else rsa.generate_private_key(65537, 2048)
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(self.application_uri())]
        if old:
            names += old[0].extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        names += map(_general_name, [socket.gethostname(), "localhost", "127.0.0.1", *hosts])
        subject = x509.Name(
            [x509.NameAttribute(NameOID.COMMON_NAME, f"trueway@{socket.gethostname()}"[:64])]
        )
        now, public = datetime.now(UTC), key.public_key()
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        # OPC 10000-6 asks a self-signed application certificate for exactly these key usages.
        usage = x509.KeyUsage(True, True, True, True, False, True, False, False, False)
        certificate = (
            x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.SubjectAlternativeName(dict.fromkeys(names)), critical=False)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False
            )
            .sign(key, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        secret = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        self._write(self.identity_path, secret + certificate.public_bytes(pem))
        self._write(self.certificate_path, certificate.public_bytes(_DER), 0o644)
        return certificate.public_bytes(_DER)

    def _listed(self, kind: str, der: bytes) -> Path:
        return self.folder / kind / f"{fingerprint(der)}.der"

    def certificates(self, kind: str) -> list[Path]:
        """The "trusted" or the "rejected" ones."""
        return sorted((self.folder / kind).glob("*.der"))

    def find_certificate(self, file_or_fingerprint: str) -> bytes:
        listed = [*self.certificates("trusted"), *self.certificates("rejected")]
        known = [path for path in listed if path.stem.startswith(file_or_fingerprint.lower())]
        unique = len(known) == 1 and len(file_or_fingerprint) >= 8
        return read_certificate(known[0] if unique else Path(file_or_fingerprint))

    def trust(self, der: bytes) -> None:
        _require_unexpired(der)
        self._write(self._listed("trusted", der), der, 0o644)
        self._listed("rejected", der).unlink(missing_ok=True)

    def distrust(self, der: bytes) -> None:
        if not self._listed("trusted", der).exists():
            raise InputError("That certificate is not trusted. See `trueway security show`.")
        self._listed("trusted", der).unlink()

    def admits(self, der: bytes) -> bool:
        """Whether a client's certificate is listed and in date. An unknown one is kept for review."""
        if self._listed("trusted", der).exists():
            return _in_date(der)
        with suppress(TruewayError, OSError):
            for old in sorted(self.certificates("rejected"), key=lambda p: -p.stat().st_mtime)[
                _MOST_REJECTED - 1 :
            ]:
                old.unlink()
            if not self._listed("rejected", der).exists():
                self._write(self._listed("rejected", der), der, 0o644)
        return False

    def users(self) -> dict[str, JsonObject]:
        path = self.folder / "users.json"
        try:
            users: dict[str, JsonObject] = json.loads(path.read_bytes())["users"]
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, KeyError, TypeError):
            raise TruewayError(
                f"Cannot read the users in {path}. Check its owner, or remove it and add them again."
            ) from None
        return users

    def _save_users(self, users: dict[str, JsonObject]) -> None:
        self._write(self.folder / "users.json", json.dumps({"format": 1, "users": users}, indent=1))

    def add_user(self, name: str, role: str, credential: str | bytes) -> None:
        """The credential is a password, or a DER certificate. A user of that name is replaced."""
        if not name or not name.isprintable() or name == "anonymous":
            raise InputError('A user\'s name must be printable text, and not "anonymous".')
        if isinstance(credential, bytes):
            _require_unexpired(credential)
            proof: JsonObject = {"certificate": fingerprint(credential)}
        elif len(credential) < 8:
            raise InputError("That password is too short. Use 8 characters or more.")
        else:
            salt = secrets.token_hex(16)
            proof = {"scrypt": _SCRYPT, "salt": salt, "hash": _hashed(credential, salt, _SCRYPT)}
        self._save_users(self.users() | {name: {"role": role, **proof}})

    def remove_user(self, name: str) -> None:
        users = self.users()
        if users.pop(name, None) is None:
            raise InputError(f'There is no user "{name}". See `trueway security show`.')
        self._save_users(users)

    def matching_hash(self, name: str, password: str) -> str | None:
        """The user's stored hash, if this is the password."""
        # An unknown name costs as much time as a wrong password, and so is not given away.
        user = self.users().get(name, {})
        attempt = _hashed(password, user.get("salt", "00"), user.get("scrypt", _SCRYPT))
        return attempt if hmac.compare_digest(attempt, user.get("hash", "")) else None

    def role_of(self, name: str, proof: str | bytes | None) -> str | None:
        """If the user still has the password's hash, or the certificate, of a login."""
        user = self.users().get(name, {})
        holds = (
            self.user_with(proof) == name if isinstance(proof, bytes) else user.get("hash") == proof
        )
        return user.get("role") if holds else None

    def user_with(self, der: bytes) -> str | None:
        names = (
            name
            for name, user in self.users().items()
            if user.get("certificate") == fingerprint(der)
        )
        name = next(names, None)
        return name if name and _in_date(der) else None


def _hashed(password: str, salt: str, cost: dict[str, int]) -> str:
    return hashlib.scrypt(
        password.encode(), salt=bytes.fromhex(salt), n=cost["n"], r=cost["r"], p=cost["p"]
    ).hex()


def _in_date(der: bytes) -> bool:
    certificate = x509.load_der_x509_certificate(der)
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _require_unexpired(der: bytes) -> None:
    end = x509.load_der_x509_certificate(der).not_valid_after_utc
    if end < datetime.now(UTC):
        raise InputError(
            f"That certificate expired on {end.date()}, so it would never be admitted. "
            "Renew it on the client, or correct this computer's clock."
        )


def _general_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    try:
        return x509.DNSName(host.encode("idna").decode())
    except ValueError:
        raise InputError(f'"{host}" is neither a host name nor an IP address.') from None
