"""The table of methods: what each rig is made of, and which motion it separates."""

from dataclasses import dataclass
from difflib import get_close_matches

from ..errors import InputError, listed


@dataclass(frozen=True)
class Method:
    published: str
    """The module in `published` that holds the paper's own algorithm, if there is one."""
    least_probes: tuple[int, ...] = ()
    """The fewest probes on each surface. Two entries make a facing pair."""
    reference_axes: tuple[str, ...] = ()
    """The axes that carry a shifted reference piece."""
    separates_pitch: bool = False
    periodic: bool = False
    """The form is a Fourier series over the section, so spacings need not be whole steps."""
    generalised: bool = False
    """The method accepts losing the form that repeats with the probe spacing."""

    one_probe: bool = False
    """Its one probe reads an edge that is set down by hand, so the motion must repeat."""

    @property
    def facing(self) -> bool:
        return len(self.least_probes) == 2

    @property
    def axes(self) -> tuple[str, ...]:
        return self.reference_axes or ("x",)


METHODS = {
    "displacement": Method("displacement", reference_axes=("x",)),
    "displacement-2d": Method("displacement", reference_axes=("x", "y")),
    "f3s": Method("f3s", (3,), periodic=True),
    "four-probe": Method("four_probe", (2, 2)),
    "six-probe": Method("six_probe", (3, 3), separates_pitch=True),
    "two-point": Method("two_point", (2,), generalised=True),
    "three-point": Method("three_point", (3,), separates_pitch=True, generalised=True),
    "f2s": Method("f2s", (2,), periodic=True),
    "three-probe-pair": Method("three_probe_pair", (2, 1), generalised=True),
    "reversal": Method("", reference_axes=("x",), one_probe=True),
    "straight-edge": Method("", reference_axes=("x",), one_probe=True),
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        near = get_close_matches(name.lower(), METHODS, n=1)
        hint = f'Did you mean "{near[0]}"? ' if near else ""
        choices = listed(METHODS, "or", most=len(METHODS))
        raise InputError(f'There is no method "{name}". {hint}Choose {choices}.')
    return METHODS[name]
