import os
import subprocess
import sys

import pytest

from tests.support.data import ROOT


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """The environment variables under which `crs` is the installed wheel. Only its dependencies are shared."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    install = ["install", "--quiet", "--no-deps", "--no-index", "--target", folder / "site", *folder.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return {"PYTHONPATH": str(folder / "site"), "PATH": f"{folder / 'site' / 'bin'}{os.pathsep}{os.environ['PATH']}"}
