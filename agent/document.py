"""A result as the JSON object that is printed, stored and published."""

import hashlib
from dataclasses import asdict
from typing import Any, TypeAlias

from trueway.algorithms import Estimate, Profile, Result
from trueway.algorithms.arrays import Floats

FORMAT = 1
Document: TypeAlias = dict[str, Any]
_POINT_LISTS = ("x_mm", "y_mm", "position_mm", "z_um", "u_um")


def document_of(result: Result, result_id: str | None = None, **trace: object) -> Document:
    """Without an id, the heights themselves give one. `trace` says where the result came from."""
    heights = b"".join((p.z_um.round(6) + 0.0).tobytes() for p in result.surfaces.values())
    return {
        "format": FORMAT,
        "id": result_id or hashlib.sha256(heights).hexdigest()[:16],
        "method": result.method,
        "estimator": result.estimator,
        **trace,
        "surfaces": {name: _profile(one, "x_mm") for name, one in result.surfaces.items()},
        "motion": {name: _profile(one, "position_mm") for name, one in result.motion.items()},
        **_estimate("taper", "urad", result.taper_urad),
        **_estimate("parallelism", "um", result.parallelism_um),
        "verdict": result.verdict,
        "decisions": [
            {**asdict(decision), "estimate": asdict(decision.estimate)}
            for decision in result.decisions
        ],
        "suspect": result.suspect,
        "warnings": [finding.message for finding in result.findings],
        "warning_codes": [finding.code for finding in result.findings],
        "not_stated": list(result.not_stated),
        "degrees_of_freedom": result.degrees_of_freedom,
        "noise_ratio": result.noise_ratio,
    }


def summary_of(document: Document) -> Document:
    """The same without the lists of points."""
    return document | {
        group: {
            name: {key: value for key, value in profile.items() if key not in _POINT_LISTS}
            for name, profile in document[group].items()
        }
        for group in ("surfaces", "motion")
    }


def zone_of(profile: Document) -> tuple[str, float, float]:
    """A profile's minimum zone: "straightness" or "flatness", its value, and its uncertainty."""
    name = "flatness" if "flatness_um" in profile else "straightness"
    return name, profile[f"{name}_um"], profile[f"{name}_u_um"]


def verdict_of(document: Document) -> str | None:
    """For a machine to act on. A suspect result is undecided even where no tolerance was given."""
    if document["suspect"]:
        return "undecided"
    return None if document["verdict"] is None else str(document["verdict"])


def workpiece_of(document: Document) -> Document:
    first: Document = next(iter(document["surfaces"].values()))
    return first


def form_fields(form_name: str, zone: Estimate, least_squares: Estimate) -> Document:
    return _estimate(form_name, "um", zone) | _estimate("least_squares", "um", least_squares)


def _profile(profile: Profile, position: str) -> Document:
    across = {} if profile.y_mm is None else {"y_mm": _listed(profile.y_mm)}
    name = "flatness" if across else "straightness"
    return {
        position: _listed(profile.x_mm),
        **across,
        "z_um": _listed(profile.z_um),
        "u_um": _listed(profile.u_um),
        **form_fields(name, profile.form.minimum_zone, profile.form.least_squares),
        "budget_um": dict(profile.budget_um),
    }


def _listed(values: Floats) -> list[float]:
    listed: list[float] = (values.round(9) + 0.0).tolist()
    return listed


def _estimate(name: str, unit: str, estimate: Estimate | None) -> Document:
    if estimate is None:
        return {}
    return {
        f"{name}_{unit}": estimate.value,
        f"{name}_u_{unit}": estimate.u,
        f"{name}_bias_{unit}": estimate.bias,
        f"{name}_interval_{unit}": list(estimate.interval),
    }
