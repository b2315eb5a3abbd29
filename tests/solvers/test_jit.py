"""The kernels' disk cache, tried on a package of two tiny kernels."""

import os
import shutil
import subprocess
import sys

import pytest

from nilmtk_lbm.support import jit

CALLER = """
from toy.callee import value
from toy.jit import kernel

@kernel(fastmath=True)
def twice():
    return 2 * value()
"""
CALLEE = "from toy.jit import kernel\n\n@kernel\ndef value():\n    return {}\n"


class Install:
    def __init__(self, root):
        self.root, self.package, self.home, self.temporary = root, root / "toy", root / "home", root / "tmp"
        for folder in (self.package, self.home, self.temporary):
            folder.mkdir()
        shutil.copy(jit.__file__, self.package)
        (self.package / "caller.py").write_text(CALLER)
        (self.package / "callee.py").write_text(CALLEE.format(1))

    def forbid_writing(self, *folders):
        """Put a file where each folder would go. Unlike a permission, that also stops root."""
        for folder in folders:
            folder.touch()

    def run(self):
        """The kernel's result, and how often the run said that it was compiling."""
        home = str(self.home / "cache")
        environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(self.temporary)}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-B", "-c", "from toy.caller import twice; print(twice())"]
        done = subprocess.run(command, cwd=self.root, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr.count("compiling")


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_compiles_again_only_after_a_change_or_damage(install):
    assert install.run() == (2, 1)
    (install.package / "callee.py").write_text(CALLEE.format(5))
    assert install.run() == (10, 1)
    indexes = list(install.package.rglob("*.nbi"))
    assert indexes
    for index in indexes:
        index.write_bytes(index.read_bytes()[:40])
    assert [install.run(), install.run()] == [(10, 1), (10, 0)]


def test_a_read_only_install_keeps_its_kernels_at_home(install):
    install.forbid_writing(install.package / "__pycache__")
    assert install.run() == (2, 1)
    assert list(install.home.rglob("*.nbc"))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_with_no_home_either_only_a_private_temporary_folder_will_do(install):
    install.forbid_writing(install.package / "__pycache__", install.home / "cache")
    assert [install.run(), install.run()] == [(2, 1), (2, 0)]
    (folder,) = install.temporary.iterdir()
    folder.chmod(0o777)
    assert install.run() == (2, 1)  # with nowhere to keep them, the kernels still run
