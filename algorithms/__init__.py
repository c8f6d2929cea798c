"""Error separation: arrays in, arrays out. The names below are the public interface."""

from .errors import Finding, InputError, TruewayError, UndeterminedError
from .form import Estimate, Form, evaluate
from .influences import Influences, Part, Stack
from .reconstruction import predict, reconstruct
from .result import Profile, Result
from .rig import Pass, Probe, Rig
from .scan import Scan
from .spacing import SpacingPlan, best_spacings
from .verdict import Decision, Tolerances, Verdict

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
