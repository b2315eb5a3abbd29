"""The kernels' disk cache, tried on a package of two tiny kernels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from nilmtk_lbm.support import jit, kernel_files

pytestmark = pytest.mark.slow

CALLER = """
from toy.callee import value
from toy.constants import FACTOR
from toy.support.jit import kernel

@kernel(fastmath=True)
def times():
    return FACTOR * value()
"""
CALLEE = "from toy.support.jit import kernel\n\n@kernel\ndef value():\n    return {}\n"

# numba's own events say what was compiled, whatever we announce.
RUN = """
from numba.core import event
{}
from toy.caller import times
with event.install_recorder("numba:compile") as events:
    print(times(), len(events.buffer) > 0)
"""
# Python itself may be installed where only root can read it, so all that is needed is imported first.
AS_ANOTHER_USER = """
import os, numba, uuid, tempfile
numba.njit(lambda: 1)()
if os.getuid() == 0:
    os.setuid(65534)
assert not os.access("toy/__pycache__", os.W_OK)
"""
RENAMED = """
from numba.core.compiler import CompileResult
del CompileResult._rebuild, CompileResult._reduce
"""


class Install:
    def __init__(self, root):
        self.root, self.package, self.home, self.temporary = root, root / "toy", root / "home", root / "tmp"
        for folder in (self.package / "support", self.home, self.temporary):
            folder.mkdir(parents=True)
        for source in (Path(jit.__file__), Path(kernel_files.__file__)):
            self.write(f"support/{source.name}", source.read_text().replace("nilmtk_lbm", "toy"))
        self.write("errors.py", "class LBMError(Exception): pass")
        self.write("constants.py", "FACTOR = 2")
        self.write("caller.py", CALLER)
        self.write("callee.py", CALLEE.format(1))

    def write(self, name, text):
        (self.package / name).write_text(text)

    def forbid_writing(self, *folders):
        """Put a file where each folder would go. Unlike a permission, that also stops root."""
        for folder in folders:
            folder.touch()

    def start(self, first="", **variables):
        home = str(self.home / "cache")
        environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(self.temporary)}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-B", "-c", RUN.format(first)]
        return subprocess.run(
            command, cwd=self.root, env=environment | variables, capture_output=True, text=True
        )

    def run(self, first=""):
        """The kernel's result, and whether anything was compiled, which must be announced just once."""
        done = self.start(first)
        assert done.returncode == 0, done.stderr
        result, compiled = done.stdout.split()
        assert done.stderr.count("compiling") == (compiled == "True")
        return int(result), compiled == "True"


@pytest.fixture
def install():
    with tempfile.TemporaryDirectory() as root:  # other users cannot enter pytest's own folders
        os.chmod(root, 0o755)
        yield Install(Path(root))


def test_compiles_again_only_after_a_change_or_damage(install):
    assert install.run() == (2, True)
    install.write("callee.py", CALLEE.format(5))
    assert install.run() == (10, True)
    install.write("constants.py", "FACTOR = 3")
    assert install.run() == (15, True)
    cut, altered = install.package.rglob("*.kernel")
    cut.write_bytes(cut.read_bytes()[:40])
    altered.write_bytes(altered.read_bytes().replace(b"ELF", b"FLE") + b" ")
    assert [install.run(), install.run()] == [(15, True), (15, False)]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_warm_cache_that_cannot_be_written_is_used(install):
    assert install.run() == (2, True)
    for folder in (install.package / "__pycache__", install.home, install.temporary):
        folder.chmod(0o555)
    assert install.run(AS_ANOTHER_USER) == (2, False)


def test_a_read_only_install_keeps_its_kernels_at_home(install):
    install.forbid_writing(install.package / "__pycache__")
    assert install.run() == (2, True)
    assert list(install.home.rglob("*.kernel"))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_with_no_home_either_only_a_private_temporary_folder_will_do(install):
    install.forbid_writing(install.package / "__pycache__", install.home / "cache")
    assert [install.run(), install.run()] == [(2, True), (2, False)]
    (folder,) = install.temporary.iterdir()
    folder.chmod(0o777)
    assert install.run() == (2, True)  # with nowhere to keep them, the kernels still run


def test_kernels_still_run_if_numba_drops_what_it_does_not_document(install):
    assert install.run() == (2, True)
    assert install.run(RENAMED) == (2, True)


def test_it_says_that_it_cannot_run_uncompiled(install):
    assert "LBMError: NUMBA_DISABLE_JIT is set" in install.start(NUMBA_DISABLE_JIT="1").stderr
