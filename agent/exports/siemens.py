"""A SINUMERIK cross-error compensation table. It has never been tried on a control."""

import re

import numpy as np

from trueway.algorithms import InputError

from .request import Request

_MOST_POINTS = 200
"""What an 828D holds in one table."""


def export(request: Request) -> str:
    table, (along, across, toward) = request.table(), request.axes
    if table.offsets.y_mm is not None:
        raise InputError(
            "A cross-error table follows one axis, and this is a map. Export it as CSV."
        )
    if along == across or not all(
        re.fullmatch(r"[A-Z][A-Z0-9]{0,7}", axis) for axis in (along, across)
    ):
        raise InputError("Name two different axes as the control does, such as AX1 and AX3.")
    stops_mm = table.offsets.x_mm
    x_mm, step_mm = np.linspace(
        stops_mm[0], stops_mm[-1], min(len(stops_mm), _MOST_POINTS), retstep=True
    )
    settings = {
        "INPUT_AXIS": f"({along})",
        "OUTPUT_AXIS": f"({across})",
        "STEP": f"{step_mm:.9f}",
        "MIN": f"{x_mm[0]:.6f}",
        "MAX": f"{x_mm[-1]:.6f}",
        "DIRECTION": 0,
        "MULT_BY_TABLE": 0,
        "IS_MODULO": 0,
    }
    lines = [
        "%_N_NC_CEC_INI",
        "; UNTRIED ON A CONTROL. CHECK THE SIGN WITH A DIAL GAUGE BEFORE CUTTING.",
        f"; trueway table {table.version}, from result {table.result_id}",
        *["; SIMULATED: not from a real machine"] * bool(request.document.get("simulated")),
        f"; Each value is the move in mm that is wanted of {across}. "
        f"The surface lies toward {'+-'[toward < 0]}{across}.",
        "CHANDATA(1)",
        *(f"$AN_CEC[0,{n}]={toward * um / 1e3:.6f}" for n, um in enumerate(table.offsets.at(x_mm))),
        *(f"$AN_CEC_{key}[0]={value}" for key, value in settings.items()),
        "M17",
    ]
    return "\n".join(lines) + "\n"
