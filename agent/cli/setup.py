"""`trueway init` and `trueway check`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import DEFAULT_CONFIG, ConfigOption, JsonOption, configured, print_columns, print_json


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    method: Annotated[
        str, typer.Option(help='The rig to describe: a method, or "known-reference".')
    ] = "displacement",
) -> None:
    """Write a commented trueway.toml that runs on the simulated machine."""
    from trueway.algorithms import InputError

    from ..config.template import template
    from ..files.text import write_whole

    text, path = template(method), directory / DEFAULT_CONFIG
    if path.exists():
        raise InputError(f"{path} exists already. Choose another folder, or remove it first.")
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {directory}: {error.strerror}. Choose another.") from None
    write_whole(path, text)
    print(f"Wrote {path}. Try `trueway measure --config {path}`.")


def check(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Test the configuration, the devices and the controller. Nothing moves."""
    import asyncio
    from dataclasses import asdict

    from .checkup import checkup

    checks = asyncio.run(checkup(configured(config)))
    if as_json:
        for one in checks:
            print_json(asdict(one))
    else:
        print_columns([["ok" if one.ok else "FAULT", one.subject, one.message] for one in checks])
    if not all(one.ok for one in checks):
        raise typer.Exit(1)
