"""How far each slide's own error has moved since its baseline was measured."""

import numpy as np

from trueway.algorithms import Finding, Result, evaluate

from .config import Config
from .document import Document
from .store import Store
from .tables import Table, probes_see_offset


def trend_of(
    config: Config, store: Store, result: Result, result_id: str, active: Table | None
) -> tuple[Document, list[Finding], dict[str, Document]]:
    """Each axis's figures, a warning for any that is past the limit, and the baselines that are new.

    The first sound result over a range of an axis is the baseline for that range.
    """
    figures, findings, baselines = {}, [], {}
    for axis, motion in () if result.suspect else result.motion.items():
        own_um = motion.z_um
        if active is not None and probes_see_offset(config):
            table = active.offsets
            stops_mm = table.x_mm if axis == "x" else table.y_mm
            if stops_mm is not None:
                own_um = own_um - np.interp(
                    motion.x_mm, stops_mm, table.offset_um.mean(axis=int(axis == "y"))
                )
        key = f"{axis} {motion.x_mm[0]:.6f} {motion.x_mm[-1]:.6f} {len(own_um)}"
        baseline = store.baseline(key)
        if baseline is None:
            baseline = baselines[key] = {"id": result_id, "z_um": own_um.tolist()}
        drift_um = evaluate(motion.x_mm, own_um - baseline["z_um"]).minimum_zone.value
        slide_um = evaluate(motion.x_mm, own_um).minimum_zone.value
        figures[axis] = {"slide_um": slide_um, "drift_um": drift_um, "baseline": baseline["id"]}
        if (limit_um := config.trend.limit_um) and drift_um > limit_um:
            message = (
                f"The {axis} slide's error has moved by {drift_um:.3g} µm since {baseline['id']}, past "
                f"the limit of {limit_um:g} µm. Inspect the guide, "
                "or accept it with `trueway trend --reset`."
            )
            findings.append(Finding("trend", message))
    return figures, findings, baselines
