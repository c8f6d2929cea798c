"""`trueway security`: the certificate and users of OPC UA and the page, and OPC UA's trust list."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import DEFAULT_CONFIG, ConfigOption, JsonOption, configured, print_columns, print_json

if TYPE_CHECKING:
    from ..publishers.opcua.credentials import Security

app = typer.Typer(
    help="Manage the certificate, users and trust list of OPC UA and the page.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
CertificateArgument = Annotated[
    str,
    typer.Argument(metavar="CERTIFICATE", help="A PEM or DER file, or a fingerprint from `show`."),
]


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


def _security(config: Path) -> "Security":
    from ..publishers.opcua.credentials import Security

    return Security(configured(config).store.directory)


@app.command()
def certificate(
    config: ConfigOption = DEFAULT_CONFIG,
    host: Annotated[
        list[str] | None, typer.Option(help="A name or address that clients use.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it is valid.")] = 1825,
) -> None:
    """Make the server's certificate, or renew it. Restart the agent afterwards."""
    from ..publishers.opcua.credentials import Security, describe_certificate

    settings = configured(config)
    security = Security(settings.store.directory)
    own = sorted({settings.opcua.address, settings.web.address} - {"0.0.0.0", "::"})
    made = describe_certificate(security.issue_certificate([*own, *(host or [])], days))
    print(f"Give clients {security.certificate_path}. It is valid until {made['expires']}.")


@app.command()
def add_user(
    name: str,
    role: Annotated[Role, typer.Option(help="A viewer reads. An operator also gives commands.")],
    certificate: Annotated[
        str | None, typer.Option(help="Log in with this, not a password.")
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Add or replace a user. The password is asked for, or read from standard input."""
    security = _security(config)
    if certificate:
        security.add_user(name, role.value, security.find_certificate(certificate))
    elif sys.stdin.isatty():
        security.add_user(
            name, role.value, typer.prompt("Password", hide_input=True, confirmation_prompt=True)
        )
    else:
        security.add_user(name, role.value, sys.stdin.readline().rstrip("\r\n"))
    print(f"Added {name} as {role.value}.")


@app.command()
def remove_user(name: str, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Remove a user. Sessions that the user has open end."""
    _security(config).remove_user(name)
    print(f"Removed {name}.")


@app.command()
def trust(client: CertificateArgument, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Let the client with this certificate connect."""
    from ..publishers.opcua.credentials import describe_certificate

    security = _security(config)
    der = security.find_certificate(client)
    security.trust(der)
    if describe_certificate(der)["in_date"]:
        print("Trusted.")
    else:
        print("Listed, but it is not valid yet, so it is refused for now. Check both clocks.")


@app.command()
def distrust(client: CertificateArgument, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Take a certificate off the trust list. Sessions that use it end."""
    security = _security(config)
    security.distrust(security.find_certificate(client))
    print("No longer trusted.")


@app.command()
def show(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """The server's certificate, the users, and the trusted and rejected clients."""
    from ..publishers.opcua.credentials import describe_certificate, read_certificate

    security = _security(config)
    paths = {"server": [security.identity_path] if security.identity() else []}
    paths |= {kind: security.certificates(kind) for kind in ("trusted", "rejected")}
    found = {
        kind: [describe_certificate(read_certificate(p)) for p in own]
        for kind, own in paths.items()
    }
    roles = {name: user["role"] for name, user in security.users().items()}
    if as_json:
        print_json({**found, "users": roles})
        return
    rows = [
        [
            kind,
            one["fingerprint"][:16],
            f"{one['subject']!r}, until {one['expires']}"
            + ("" if one["in_date"] else ": not in date"),
        ]
        for kind, own in found.items()
        for one in own
    ]
    rows += [["user", name, role] for name, role in roles.items()]
    print_columns(rows or [["Nothing yet. Start with `trueway security certificate`."]])
