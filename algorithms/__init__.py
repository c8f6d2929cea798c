"""Error separation: arrays in, arrays out. The names below are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .errors import Finding, InputError, TruewayError, UndeterminedError
    from .evaluation.form import Estimate, Form, evaluate
    from .evaluation.verdict import Decision, Tolerances, Verdict
    from .model.reference import Reference
    from .model.rig import Pass, Probe, Rig
    from .model.scan import Scan
    from .planning.prediction import predict
    from .planning.spacing import SpacingPlan, best_spacings
    from .reconstruction import reconstruct
    from .result import Profile, Result
    from .uncertainty.influences import Influences, Part, Stack

__all__ = [
    "Decision",
    "Estimate",
    "Finding",
    "Form",
    "Influences",
    "InputError",
    "Part",
    "Pass",
    "Probe",
    "Profile",
    "Reference",
    "Result",
    "Rig",
    "Scan",
    "SpacingPlan",
    "Stack",
    "Tolerances",
    "TruewayError",
    "UndeterminedError",
    "Verdict",
    "best_spacings",
    "evaluate",
    "predict",
    "reconstruct",
]

_HOMES = {
    "errors": "Finding InputError TruewayError UndeterminedError",
    "evaluation.form": "Estimate Form evaluate",
    "evaluation.verdict": "Decision Tolerances Verdict",
    "model.reference": "Reference",
    "model.rig": "Pass Probe Rig",
    "model.scan": "Scan",
    "planning.prediction": "predict",
    "planning.spacing": "SpacingPlan best_spacings",
    "reconstruction": "reconstruct",
    "result": "Profile Result",
    "uncertainty.influences": "Influences Part Stack",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        """A name is imported when it is first used, so that catching an error does not load numpy."""
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = found = getattr(import_module(f".{home}", __name__), name)
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted({*globals(), *__all__})
