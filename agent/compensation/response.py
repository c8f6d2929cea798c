"""How an applied offset shows in each probe, and allowing for it in a scan."""

from dataclasses import replace

from trueway.algorithms import Pass, Probe, Scan
from trueway.algorithms.offsets import OffsetTable

from ..config.views import Compensating


def response(setup: Compensating, probe: Probe, one: Pass) -> int:
    """By how much a probe's reading grows for each µm of offset."""
    rig = setup.rig
    if not setup.probes_see_offset:
        alone = bool(rig.kind.reference_axes) and setup.settings.workpiece_probe_sees_offset
        return int(alone and probe is rig.lead_probe)
    second = rig.kind.facing and probe.surface != rig.surfaces[0]
    return -1 if second != one.reversed else 1


def without_offset(setup: Compensating, scan: Scan, applied: OffsetTable | None) -> Scan:
    """An offset that only the workpiece probe sees would be taken for the part's form."""
    lead = setup.rig.lead_probe
    if applied is None or setup.probes_see_offset or not response(setup, lead, Pass()):
        return scan
    offset_um = applied.at(scan.x_mm, 0.0 if scan.y_mm is None else scan.y_mm)
    return replace(
        scan, readings={**scan.readings, lead.name: scan.readings[lead.name] - offset_um}
    )
