"""How the uncertainty of a slide's error grows as a 300 mm edge is stitched along a longer axis."""

import numpy as np

from trueway.algorithms import Pass, Probe, Reference, Rig, predict

EDGE_MM, STEP_MM, NOISE_UM, CERTIFIED_UM = 300, 10, 0.3, 0.2


def largest_u_um(axis_mm: int, known: Reference, onward_mm: int) -> tuple[int, float]:
    starts_mm = [*range(0, axis_mm - EDGE_MM, onward_mm), axis_mm - EDGE_MM]
    passes = tuple(Pass(shift_mm=-mm) for mm in starts_mm)
    rig = Rig(
        "straight-edge", STEP_MM, (Probe("p1", "reference", NOISE_UM),), passes, reference=known
    )
    return len(passes), float(predict(rig, (0, axis_mm)).motion["x"].u_um.max())


def main() -> None:
    x_mm = tuple(np.arange(0, EDGE_MM + 1.0, STEP_MM))
    certified = Reference(x_mm, (0.0,) * len(x_mm), (CERTIFIED_UM,) * len(x_mm))
    graded = Reference.graded(2.0, (0, EDGE_MM))
    print("largest u in µm, and the number of places")
    print("axis, mm   certified, half overlap   certified, a sixth   a grade of 2 µm, half")
    for axis_mm in (300, 600, 1000, 2000):
        cases = ((certified, 150), (certified, 250), (graded, 150))
        found = (largest_u_um(axis_mm, *case) for case in cases)
        print(f"{axis_mm:8}", *(f"{u_um:16.2f} ({count:2})" for count, u_um in found))


if __name__ == "__main__":
    main()
