"""What a report or an export is about: a stored result, a scan file, or a result's JSON."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from trueway.algorithms import InputError, Scan, TruewayError

from .characteristics import characteristics_of
from .config import Config, parse_config
from .document import FORMAT, Document, document_of
from .files.scan_file import read_scan
from .files.text import read_text
from .store import Store

_KEYS = {"id", "method", "estimator", "verdict", "suspect", "warnings", "not_stated", "noise_ratio"}


@dataclass(frozen=True, eq=False)
class Subject:
    document: Document
    config: Config | None = None
    """As it was when the result was computed."""
    scan: Scan | None = None
    calibration: Document | None = None
    configuration: str = ""


def stored_subject(store: Store, result_id: str | None) -> Subject:
    record = store.record(result_id)
    try:
        config = parse_config(record.configuration, Path("trueway.toml"))
    except TruewayError:
        # It may name a driver that has since been removed. The result stands without it.
        config = None
    return Subject(record.document, config, record.scan(), record.calibration, record.configuration)


def scan_groups(config: Config, paths: Sequence[Path]) -> list[Sequence[Path]]:
    """The files of each scan."""
    size = len(config.rig.passes) if config.files.one_file_a_pass else 1
    if len(paths) % size:
        raise InputError(
            f"With one_file_a_pass, each scan is {size} files, in the order of the passes, "
            f"but {len(paths)} were given."
        )
    return [paths[start : start + size] for start in range(0, len(paths), size)]


def reconstructed_subject(
    config: Config, paths: Sequence[Path], estimator: str | None = None
) -> Subject:
    notes: list[str] = []
    scan, source = read_scan(paths, config, notes.append), ", ".join(map(str, paths))
    try:
        result = config.reconstruct(scan, estimator)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    document = document_of(result, source=source, software=version("trueway"))
    document["warnings"] += notes
    document["warning_codes"] += ["input"] * len(notes)
    return Subject(document, config, scan, None, config.text)


def subject_named(
    names: Sequence[str], load: Callable[[], Config], estimator: str | None = None
) -> Subject:
    """No name is the newest stored result."""
    paths = [Path(name) for name in names]
    if len(paths) == 1 and paths[0].suffix.lower() == ".json":
        return Subject(_read_document(paths[0]))
    config = load()
    if len(paths) > 1 or (paths and (paths[0].suffix or paths[0].exists())):
        first, *others = scan_groups(config, paths)
        if others:
            raise InputError("That is more than one scan. Give one at a time.")
        return reconstructed_subject(config, first, estimator)
    return stored_subject(Store(config.store.directory), names[0] if names else None)


def _read_document(path: Path) -> Document:
    try:
        document: Document = json.loads(read_text(path))
        profiles = [*document["surfaces"].values(), *document["motion"].values()]
        shapes = [
            np.array([p.get("x_mm") or p["position_mm"], p["z_um"], p["u_um"]], float)
            for p in profiles
        ]
        whole = document.keys() >= _KEYS and all("budget_um" in profile for profile in profiles)
        if document["format"] == FORMAT and whole and shapes and characteristics_of(document):
            return document
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(
        f"{path} is not one result of format {FORMAT}. Save one with `trueway reconstruct --json`, "
        "or `trueway measure --json`."
    )
