"""Coverage-guided fuzzing. Usage: decoders|receiver|kernels|multisync [libFuzzer options]."""

import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

from tests.support import sanitizer

if sanitizer.LIBRARY in os.environ:
    sanitizer.load()

with atheris.instrument_imports(include=["universes", "bridge.sequences", "bridge.pipeline"]):
    from tests.support import fpp, packets, traffic
    from tests.support.remote_stage import RemoteStage
    from tests.support.script import play_script
    from universes import artnet, ddp, e131
    from universes.terms import SLOTS, Rejected

# An sACN packet has three length fields that must agree. The fuzzer would be slow to find such
# bytes by chance, so it also overwrites parts of these good packets.
_TEMPLATES = (
    b"",
    packets.sacn(1, bytes(8)),
    packets.sacn_draft(1, bytes(8)),
    packets.sacn_sync(1),
    packets.sacn_discovery([1, 2]),
    packets.artdmx(1, bytes(8)),
    packets.artpoll(),
    packets.artaddress(0),
    packets.ddp(0, bytes(8)),
)


def decoders(data: bytes) -> None:
    """Feed every decoder a template packet that `data` has overwritten and perhaps cut short."""
    if len(data) < 3:
        return
    template = _TEMPLATES[data[0] % len(_TEMPLATES)]
    offset, overwrite = data[1], data[3:]
    packet = template[:offset] + overwrite + template[offset + len(overwrite) :]
    if data[2] > 127:
        packet = packet[: len(packet) - data[2] % 128]
    for decode in (e131.decode, artnet.decode, ddp.decode):
        with suppress(Rejected):
            message = decode(packet)
            assert len(getattr(message, "slots", b"")) <= SLOTS
            assert getattr(message, "name", "").isprintable()


def multisync(data: bytes) -> None:
    """Play a remote a series of sync packets that `data` has overwritten, with waits between."""
    stage, chunks = RemoteStage({"a": (40, 0.025), "b": (2, 0.05)}), data.split(b"\xff\xfe")
    for chunk in (each for each in chunks if len(each) >= 3):
        template = fpp.sync(chunk[0] % 4, "ab"[chunk[0] // 4 % 2], chunk[0] // 8 * 2)
        offset, overwrite = chunk[2] % len(template), chunk[3:]
        packet = template[:offset] + overwrite + template[offset + len(overwrite) :]
        with suppress(Rejected):
            stage.hear(stage.now + chunk[1] / 200, packet)
    stage.run_until(stage.now + 2)
    assert stage.frame is None
    assert all(0 <= number < (40 if name == "a" else 2) for _, name, number in stage.shown)


def _run_again_under_the_sanitizer() -> int:
    """Build the kernels with clang's coverage counters, and run this program on them."""
    runtime = str(Path(atheris.path(), "asan_with_fuzzer.so"))
    with tempfile.TemporaryDirectory() as folder:
        env = sanitizer.environment(Path(folder), "clang", "address,fuzzer-no-link", runtime)
        return subprocess.call([sys.executable, *sys.orig_argv[1:]], env=env)


if __name__ == "__main__":
    targets = {
        "decoders": decoders,
        "receiver": play_script,
        "kernels": traffic.compare_receivers,
        "multisync": multisync,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    # Under atheris the receiver target grows by about 3 kB an input; without it, it stays flat.
    options = ["-runs=1000000", "-max_len=64", "-len_control=0", "-rss_limit_mb=8192"]
    if sys.argv[1] == "kernels":
        if sanitizer.LIBRARY not in os.environ:
            sys.exit(_run_again_under_the_sanitizer())
        options += ["-max_len=120", "-max_total_time=600"]
    atheris.Setup([sys.argv[0], *options, *sys.argv[2:]], targets[sys.argv[1]])
    atheris.Fuzz()
