"""The guest's disk, kernel and initramfs, built once and kept in the user's cache folder."""

import fcntl
import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from tests.emulated import debian, wheels
from tests.emulated.debian import output

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pixelbridge"
# The files that the guest is given, and where each goes.
OVERLAY = {
    "agent": "usr/local/sbin/test-agent",
    "agent.service": "etc/systemd/system/test-agent.service",
    "coldplug.conf": "etc/systemd/system/systemd-udev-trigger.service.d/few.conf",
}
SETTINGS = {
    "boot/firmware/cmdline.txt": "console=tty1 rootwait spidev.bufsiz=65536",
    "boot/firmware/config.txt": "dtparam=spi=on",
    "etc/hostname": "pi",
    "etc/hosts": "127.0.0.1 localhost pi",
    "etc/machine-id": "0123456789abcdef0123456789abcdef",
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /wheels\n[install]\ncompile = false",
    "etc/systemd/system.conf.d/slow.conf": "[Manager]\nDefaultTimeoutStartSec=600",
    # Raspberry Pi OS has this group and rule.
    "etc/sysusers.d/spi.conf": "g spi -",
    "etc/sysusers.d/network.conf": "g netdev -\nu dnsmasq -",
    "etc/udev/rules.d/99-com.rules": 'SUBSYSTEM=="spidev", GROUP="spi", MODE="0660"',
}
_EARLY_MODULES = ("virtio_pci", "virtio_blk", "virtio_net", "virtio_console", "crc32c", "ext4")
_EARLY_MODULES += ("spi_gpio",)
# These only lengthen a boot.
_MASKED = (
    "dev-hugepages.mount",
    "dev-mqueue.mount",
    "e2scrub_reap.service",
    "getty.target",
    "modprobe@.service",
    "sys-kernel-debug.mount",
    "sys-kernel-tracing.mount",
    "systemd-binfmt.service",
    "systemd-logind.service",
    "timers.target",
)


def copy_to(folder, names=("disk", "kernel", "initramfs")):
    """Put the guest's files in a folder."""
    home = CACHE / "guest"
    home.mkdir(parents=True, exist_ok=True)
    with (home.parent / "guest.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        cached = home / _key()
        if not cached.exists():
            for stale in home.iterdir():
                shutil.rmtree(stale)
            with tempfile.TemporaryDirectory(dir=home) as scratch:
                _build(Path(scratch)).rename(cached)
        output("cp", "--sparse=always", "--reflink=auto", *(cached / n for n in names), folder)


def _key():
    recipe = [HERE / name for name in ("debian.py", "image.py", "wheels.py")]
    overlay = sorted((HERE / "overlay").iterdir())
    files = [*recipe, *overlay, wheels.RUN, wheels.PI, Path("/etc/os-release")]
    parts = [*(file.read_text() for file in files), *wheels.build_requirements()]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _build(scratch):
    root, built = scratch / "root", scratch / "built"
    built.mkdir()
    debian.unpack(debian.download(scratch / "apt"), root)
    debian.configure(root)
    wheels.download(root / "wheels")
    wheels.precompile_python(root)
    _furnish(root)
    [kernel] = root.glob("boot/vmlinuz-*")
    _make_initramfs(root, kernel.name.removeprefix("vmlinuz-"), scratch / "early", built)
    kernel.rename(built / "kernel")
    output(
        "mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root, built / "disk", "3G"
    )
    return built


def _furnish(root):
    for name, text in SETTINGS.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    for name, place in OVERLAY.items():
        (root / place).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / "overlay" / name, root / place)
    output("systemctl", "--root", root, "enable", "test-agent.service")
    output("systemctl", "--root", root, "mask", *_MASKED)


def _make_initramfs(root, version, early, built):
    output("depmod", "--basedir", root, version)
    (early / "modules").mkdir(parents=True)
    ask = ["modprobe", "--dirname", root, "--set-version", version, "--config", os.devnull]
    lines = output(*ask, "--show-depends", "--all", *_EARLY_MODULES).splitlines()
    modules = dict.fromkeys(Path(line.split()[1]) for line in lines if line.startswith("insmod"))
    for order, module in enumerate(modules):
        shutil.copy(module, early / f"modules/{order:02}-{module.name}")
    shutil.copy(root / "bin/busybox", early)
    shutil.copy(HERE / "overlay/init", early)
    names = "\n".join(str(path.relative_to(early)) for path in sorted(early.rglob("*")))
    output("cpio", "-o", "-H", "newc", "-O", built / "initramfs", input=names, cwd=early)
