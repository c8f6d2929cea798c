"""Commands that need no machine: `reconstruct`, `evaluate` and `results`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .common import (
    DEFAULT_CONFIG,
    OUT_OF_TOLERANCE,
    ConfigOption,
    JsonOption,
    configured,
    note,
    print_columns,
    print_json,
)


class Estimator(StrEnum):
    OPTIMAL = "optimal"
    PUBLISHED = "published"


EstimatorOption = Annotated[
    Estimator | None,
    typer.Option(help="Least squares (the default), or the paper's own algorithm."),
]


def reconstruct(
    scans: Annotated[list[Path], typer.Argument(metavar="SCAN...")],
    config: ConfigOption = DEFAULT_CONFIG,
    estimator: EstimatorOption = None,
    as_json: JsonOption = False,
) -> None:
    """Separate form from motion in recorded scans: a result for each."""
    from trueway.algorithms import InputError

    from ..document import document_of
    from ..files.scan_file import read_scan
    from .display import conforms, show_result

    settings, code = configured(config), 0
    for path in scans:
        try:
            result = settings.reconstruct(
                read_scan(path, settings.rig), estimator and estimator.value
            )
        except InputError as error:
            note(f"trueway: {error}" if str(path) in str(error) else f"trueway: {path}: {error}")
            code = 2
            continue
        document = document_of(result, source=str(path))
        show_result(document, as_json=as_json)
        code = code or (0 if conforms(document) else OUT_OF_TOLERANCE)
    raise typer.Exit(code)


def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    noise_um: Annotated[
        float, typer.Option(min=0, help="Standard uncertainty of each height.")
    ] = 0.0,
    filter_mm: Annotated[float | None, typer.Option(help="Cut-off of a Gaussian filter.")] = None,
    tolerance_um: Annotated[float | None, typer.Option(help="Give a verdict against this.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Straightness of an x_mm,z_um profile, or flatness of an x_mm,y_mm,z_um map."""
    from trueway import algorithms
    from trueway.algorithms.verdict import decide

    from ..document import form_fields
    from ..files.scan_file import read_points
    from .display import with_uncertainty

    points = read_points(file)
    name = "straightness" if points.y_mm is None else "flatness"
    algorithms.Tolerances(**{f"{name}_um": tolerance_um})
    form = algorithms.evaluate(
        points.x_mm, points.z_um, points.y_mm, u_um=noise_um, filter_mm=filter_mm
    )
    verdict = None if tolerance_um is None else decide(form.minimum_zone, tolerance_um)
    if as_json:
        fields = form_fields(name, form.minimum_zone, form.least_squares)
        print_json({"points": len(points.z_um), **fields, "verdict": verdict})
    else:
        zones = (("minimum zone", form.minimum_zone), ("least squares", form.least_squares))
        rows = [
            [f"{name}, {how}", with_uncertainty(zone.value, zone.u, "µm")] for how, zone in zones
        ]
        print_columns(
            [["points", str(len(points.z_um))], *rows, *[["verdict", str(verdict)]] * bool(verdict)]
        )
    raise typer.Exit(0 if verdict in (None, "pass") else OUT_OF_TOLERANCE)


def results(
    config: ConfigOption = DEFAULT_CONFIG,
    last: Annotated[int | None, typer.Option(min=1, help="Only the newest N.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the stored results, oldest first."""
    from ..store import Store
    from .display import summary_row

    store = Store(configured(config).store.directory)
    if as_json:
        for document in store.documents(last=last or -1):
            print_json(document)
    elif summaries := store.summaries(last=last or -1):
        print_columns([summary_row(summary) for summary in summaries])
    else:
        note("No results yet. Run `trueway measure`.")
