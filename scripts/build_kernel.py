"""The build hook that compiles the star-product kernel. Without a C compiler it is left out."""

import os
import platform
import re
import shlex
import subprocess
import sysconfig
import tempfile
import zlib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_SOURCE = Path("wgrse_hpc/scattering/star_kernel.c")
# Not -march=native: a cluster's nodes may be older than the one that installs.
_FLAGS = ["-O2", "-ffp-contract=fast", "-shared", "-fPIC"]
_X86_FLAGS = ["-mavx2", "-mfma"] if platform.machine() == "x86_64" else []


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = self.root / _SOURCE
        # The name holds a checksum, so that a library left from an older source is never loaded.
        name = f"star_kernel-{zlib.crc32(source.read_bytes()):08x}.so"
        self._scratch = tempfile.TemporaryDirectory(
            dir=source.parent if version == "editable" else None
        )
        built = Path(self._scratch.name, name)
        command = [*shlex.split(os.environ.get("CC", "cc")), *_FLAGS, *_X86_FLAGS]
        try:
            subprocess.run([*command, source, "-o", built], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"the star-product kernel is left out: {error}")
            return
        if version == "editable":
            built.replace(source.with_name(name))
        else:
            build_data["force_include"][str(built)] = str(_SOURCE.with_name(name))
            # ctypes loads the kernel, so it is bound to the platform and to no version of Python.
            system = re.sub(r"[-.]", "_", sysconfig.get_platform())
            build_data.update(pure_python=False, tag=f"py3-none-{system}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
