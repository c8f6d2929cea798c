"""The bundle for a Raspberry Pi, on an emulated Cortex-A72."""

import json
import sys

import debian
import pytest
from debian import bundle_of, run
from running import ROOT, trueway_json


def test_the_demo_gives_on_arm64_what_it_gives_here(tmp_path):
    bundle, site, root = tmp_path / "bundle", tmp_path / "site", debian.arm64_root()
    bundle_of(ROOT, bundle, "aarch64")
    platforms = {
        tag for one in bundle.glob("wheels/*") for tag in one.stem.split("-")[-1].split(".")
    }
    run(
        *(sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target", site),
        "--ignore-requires-python",
        *("--python-version", debian.PYTHON, *(f"--platform={tag}" for tag in platforms)),
        *bundle.glob("wheels/*"),
    )
    python = (debian.arm64_emulator(), "-cpu", "cortex-a72", "-L", root, root / "usr/bin/python3")
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site), "HOME": str(tmp_path)}}
    assert run(*python, "-c", "import os; print(os.uname().machine)", **options) == "aarch64\n"
    assert "No broken" in run(*python, "-m", "pip", "check", **options)
    servers = "import trueway.agent.publishers.opcua.server, trueway.agent.publishers.web.server"
    run(*python, "-c", servers, **options)

    there = json.loads(run(*python, site / "bin/trueway", "demo", "--json", **options))
    (here,) = trueway_json("demo", cwd=tmp_path)
    assert there["after_um"] <= 0.1 * there["before_um"]
    for key in ("before_um", "after_um"):
        assert there[key] == pytest.approx(here[key], abs=1e-6)
