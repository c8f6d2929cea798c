"""What bundle.sh finds lacking, among wheels that are only their metadata."""

import runpy
import zipfile

import pytest
from running import ROOT

WHEELS = {
    "trueway": ["server[fast]>=2", "hat; extra == 'mcc'"],
    "server": [
        "old-shim; python_version < '3.12'",
        "new-shim; python_version >= '3.13'",
        "neon; platform_machine == 'aarch64' and extra == 'fast'",
        "colours; sys_platform == 'win32'",
        "clock>=3; python_full_version < '3.11.3'",
    ],
    "clock": [],
}


@pytest.mark.parametrize(
    ("target", "lacking"),
    [
        (("aarch64", "3.11"), {"old-shim", "neon", "clock>=3"}),
        (("x86_64", "3.12"), set()),
        (("x86_64", "3.13"), {"new-shim"}),
    ],
)
def test_conditions_are_settled_for_the_target(tmp_path, target, lacking):
    for name, needs in WHEELS.items():
        with zipfile.ZipFile(tmp_path / f"{name}-2-py3-none-any.whl", "w") as wheel:
            lines = [f"Name: {name}", "Version: 2", *(f"Requires-Dist: {one}" for one in needs)]
            wheel.writestr(f"{name}-2.dist-info/METADATA", "\n".join(lines))
    missing = runpy.run_path(str(ROOT / "deploy/missing.py"))["missing"]
    assert set(missing(tmp_path, *target)) == lacking
