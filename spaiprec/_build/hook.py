"""Hatchling's hook, which adds the compiled kernels to a wheel. It imports nothing of ours."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_MODULE = "spaiprec/_runtime/_built_kernels.py"


class CompileKernels(BuildHookInterface[Any]):
    folder: str | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return  # its sources are about to change
        self.folder = tempfile.mkdtemp(prefix="spaiprec-")
        module = Path(self.folder, "kernels.py")
        if failure := self._compile(module):
            self.app.display_warning(f"spaiprec will compile its kernels on demand: {failure}")
            module.write_text(f"FAILURE = {failure!a}\nCODES = {{}}\n", encoding="ascii")
        else:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        build_data["force_include"][str(module)] = _MODULE

    def _compile(self, module: Path) -> str:
        """Write the module, or else say why not. That must not stop the install."""
        if os.environ.get("SPAIPREC_BUILD_KERNELS") == "0":
            return "SPAIPREC_BUILD_KERNELS was 0"
        self.app.display_waiting("Compiling spaiprec's kernels. This takes a few minutes.")
        paths = filter(None, [self.root, os.environ.get("PYTHONPATH")])
        try:
            done = subprocess.run(
                [sys.executable, "-m", "spaiprec._build", str(module)],
                cwd=self.root,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
            )
        except OSError as error:
            return str(error)
        if done.returncode == 0:
            return ""
        self.app.display_warning(done.stderr)
        return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
