"""A measured profile beside a certificate of the same surface, which shows the rig's own bias."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Floats, detrend, row_dots, trend_basis, without
from ..errors import InputError
from ..model.reference import Reference

_FALSE_ALARM = 0.025
_FEWEST_POINTS = 5


@dataclass(frozen=True)
class Comparison:
    agrees: bool
    points: int
    worst_mm: float
    """Where the two are furthest apart, for their uncertainty."""
    difference_um: float
    """The measured height there, less the certified one."""
    limit_um: float
    """The most that they may differ there."""
    bow_um: float
    """How far the middle of the difference stands above its ends."""


def compare(x_mm: Floats, z_um: Floats, u_um: Floats, certificate: Reference) -> Comparison:
    """Each point is tested at Bonferroni's level, which holds however the errors are correlated."""
    shared = certificate.covers(x_mm)
    if shared.sum() < max(_FEWEST_POINTS, len(x_mm) / 2):
        raise InputError(
            f"The certificate runs from {certificate.span_mm[0]:g} to {certificate.span_mm[1]:g} mm, "
            f"and covers under half of the profile, from {x_mm[0]:g} to {x_mm[-1]:g} mm. Say where "
            "its 0 lies with --origin-mm, or shorten the scan."
        )
    x_mm, z_um, u_um = x_mm[shared], z_um[shared], u_um[shared]
    own_um, common_um = certificate.errors(x_mm, float(np.diff(x_mm).min()))
    common_um = without(trend_basis(x_mm), common_um)
    both_um = np.sqrt(u_um**2 + own_um**2 + row_dots(common_um, common_um))
    limits_um = both_um * np.sqrt(scipy.special.chdtri(1, _FALSE_ALARM / len(x_mm)))
    apart_um = detrend(z_um - certificate.at(x_mm), x_mm)
    worst = int(np.argmax(np.abs(apart_um) / limits_um))
    return Comparison(
        bool(abs(apart_um[worst]) <= limits_um[worst]),
        len(x_mm),
        float(x_mm[worst]),
        float(apart_um[worst]),
        float(limits_um[worst]),
        float(-np.polyfit(x_mm - x_mm.mean(), apart_um, 2)[0] * np.ptp(x_mm) ** 2 / 4),
    )
