"""The table of export formats: each names a function that turns a `Request` into a file."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from trueway.algorithms import InputError
from trueway.algorithms.errors import listed

from .request import Request


class Format(NamedTuple):
    module: str
    function: str
    ending: str
    about: str
    options: tuple[str, ...] = ()
    """Those of `trueway export` that bear on it."""
    caution: str = ""


FORMATS = {
    "csv": Format("tables", "points_csv", "csv", "The points, as CSV", ("surface",)),
    "json": Format("tables", "result_json", "json", "The result, as JSON"),
    "scan": Format("tables", "raw_scan", "scan.csv", "The raw scan, as CSV"),
    "toml": Format("tables", "configuration", "toml", "The configuration"),
    "certificate": Format(
        "tables", "certificate", "certificate.csv", "The reference's certificate"
    ),
    "x3p": Format("x3p", "export", "x3p", "A surface, as X3P", ("surface",)),
    "dfq": Format("dfq", "export", "dfq", "Q-DAS characteristics", ("part_type",)),
    "linuxcnc": Format("probe_results", "export", "txt", "A LinuxCNC probe log", ("surface",)),
    "siemens": Format(
        "siemens",
        "export",
        "ini",
        "A SINUMERIK table",
        ("scan_axis", "offset_axis", "toward_plus", "table_index"),
        "This table is untried on a control. Check its sign before cutting.",
    ),
}


def exporter(name: str) -> Callable[[Request], str | bytes]:
    if name not in FORMATS:
        raise InputError(
            f'There is no format "{name}". Choose {listed(FORMATS, "or")} with --format.'
        )
    one = FORMATS[name]
    found: Callable[[Request], str | bytes] = getattr(
        import_module(f"{__name__}.{one.module}"), one.function
    )
    return found
