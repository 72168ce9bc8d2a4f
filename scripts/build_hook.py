"""Adds the C kernels to the wheel. With no compiler, the wheel has only their Python twins."""

import runpy
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelsHook(BuildHookInterface[Any]):
    """Compiles the kernels: into the checkout for an editable install, or else into the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        builder = runpy.run_path(str(Path(self.root, "scripts/build_kernels.py")))
        library = builder["LIBRARY"]
        # It is removed when the build has ended and this object has gone.
        self._scratch = tempfile.TemporaryDirectory()
        is_editable = version == "editable"
        target = Path(self.root, library) if is_editable else Path(self._scratch.name, "kernels.so")
        try:
            builder["build"](target)
        except builder["BuildFailure"] as failure:
            self.app.display_warning(f"The C kernels were not built: {failure}")
            return
        if not is_editable:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"cp311-abi3-{platform}")
            build_data["force_include"][str(target)] = library
