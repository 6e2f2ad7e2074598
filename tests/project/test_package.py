"""The package works outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

SOURCES = {"wheel": str(ROOT), "git": f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("source", SOURCES)
def test_an_installed_copy_is_whole_and_runs(source, tmp_path):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", site, SOURCES[source]], check=True)
    assert {path.name for path in site.iterdir() if "." not in path.name} == {"bin", "clago_stream"}
    assert (site / "clago_stream/py.typed").exists()

    def output(*command):
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    assert str(site) in output(sys.executable, "-c", "import clago_stream as c; print(c.__file__)")
    output(sys.executable, "-c", "from clago_stream import *; LiveClago, track")
    assert "finalize" in output(sys.executable, site / "bin/clago", "--help")
