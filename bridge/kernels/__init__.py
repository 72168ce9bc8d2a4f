"""The frame path's inner loops: compiled C where it is available, or else its Python twins.

Both give the same bytes. `PIXELBRIDGE_KERNELS=python` in the environment chooses the twins.
"""

import os
import zlib
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from universes.kernels import PYTHON_KERNELS, ReceiveKernels

from ..base.errors import Fault
from . import twins

_REBUILD = "install gcc and python3-dev, and then install pixelbridge again"


def _why_not_compiled() -> Fault | None:
    if os.environ.get("PIXELBRIDGE_KERNELS") == "python":
        cause, fix = "PIXELBRIDGE_KERNELS is set", "unset it"
    else:
        try:
            built_from = import_module("._compiled", __name__).SOURCE_CRC
            if built_from == zlib.crc32(Path(__file__).with_name("_compiled.c").read_bytes()):
                return None
            cause, fix = "they were built from an older source", _REBUILD
        except (ImportError, OSError):
            cause, fix = "they were not built for this machine", _REBUILD
    problem = f"the C kernels are not in use, because {cause}; frames take several times more CPU"
    return Fault(problem, fix, fatal=False)


# Why the twins are running, or None if the C kernels are.
FALLBACK = _why_not_compiled()

if TYPE_CHECKING or not FALLBACK:
    from . import _compiled as _chosen

    RECEIVE = ReceiveKernels(_chosen.match_packets, _chosen.store_levels, _chosen.merge_records)
else:
    _chosen, RECEIVE = twins, PYTHON_KERNELS

look_up = _chosen.look_up
look_up_bytes = _chosen.look_up_bytes
gather = _chosen.gather
extract_white = _chosen.extract_white
mix_whites = _chosen.mix_whites
round_levels = _chosen.round_levels
dither = _chosen.dither
scale_bytes = _chosen.scale_bytes
scale_with_carry = _chosen.scale_with_carry
sum_bytes = _chosen.sum_bytes
draw_picture = _chosen.draw_picture
