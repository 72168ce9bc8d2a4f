"""Reads the running system's board model, boot settings and state."""

import os
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from . import bootfiles
from .boards import BOARDS, Board
from .firmware import MAILBOX, SAVED_CLOCK, CoreClock, ask_core_clock, parse_core_clock
from .tree import Node, Tree

# The processor field of a new-style revision code.
_PROCESSORS = {0: "zero", 1: "zero", 2: "pi3", 3: "pi4", 4: "pi5"}
_MODELS = (
    ("pi5", r"Pi (5|Compute Module 5)"),
    ("pi4", r"Pi (4|Compute Module 4)"),
    ("pi3", r"Pi (3|Compute Module 3|Zero 2)"),
    ("zero", r"Raspberry Pi"),
)


class Host:
    """The machine that the bridge runs on. `root` may be a stand-in file tree instead of "/"."""

    def __init__(
        self, root: Path = Path("/"), state_dir: Path | None = None, patch_file: str = "patch"
    ) -> None:
        """`patch_file` is where a draft would be saved. Only the worker process needs it."""
        self.root, self.state_dir, self.patch_file = root, state_dir, patch_file
        self._core_clock: CoreClock | None = None

    def path(self, name: str) -> Path:
        """Return an absolute name's path under `root`. A relative name is left as it is."""
        return self.root / name.lstrip("/") if name.startswith("/") else Path(name)

    def read(self, name: str) -> str | None:
        """Return a file's text without trailing NULs and newlines, or None if it is unreadable."""
        try:
            return self.path(name).read_text("utf-8", "replace").rstrip("\0\n")
        except OSError:
            return None

    def read_bytes(self, name: str) -> bytes:
        try:
            return self.path(name).read_bytes()
        except OSError:
            return b""

    def names_in(self, folder: str) -> list[str]:
        """Return the sorted names in a folder, or an empty list if it is unreadable."""
        try:
            return sorted(os.listdir(self.path(folder)))
        except OSError:
            return []

    def read_number(self, name: str) -> int | None:
        text = self.read(name)
        return int(text) if text and text.isdecimal() else None

    @property
    def name(self) -> str:
        return (self.read("/proc/sys/kernel/hostname") or "").partition(".")[0]

    @cached_property
    def model(self) -> str:
        return self.read("/proc/device-tree/model") or ""

    @property
    def board(self) -> Board | None:
        """The board, with its SPI source set to the core clock where that is pinned."""
        board = self._family
        if board and (clock := self.core_clock) and clock.pinned_hz:
            return replace(board, spi_source_hz=clock.pinned_hz)
        return board

    @cached_property
    def revision(self) -> int | None:
        """The board's revision code, if it has one."""
        if code := self.read_bytes("/proc/device-tree/system/linux,revision"):
            return int.from_bytes(code)
        return self._from_cpuinfo("Revision")

    def _from_cpuinfo(self, name: str) -> int | None:
        match = re.search(rf"^{name}\s*:\s*([0-9a-f]+)$", self.read("/proc/cpuinfo") or "", re.M)
        return int(match[1], 16) if match else None

    @cached_property
    def _family(self) -> Board | None:
        """The board as listed in BOARDS, found by its model name or else by its revision code."""
        name = next((name for name, pattern in _MODELS if re.search(pattern, self.model)), None)
        if name is None and self.revision and self.revision & 1 << 23:
            name = _PROCESSORS.get(self.revision >> 12 & 15)
        return BOARDS[name] if name else None

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.path("/proc/device-tree"))

    @cached_property
    def pin_users(self) -> dict[int, list[Node]]:
        return self.tree.pin_users()

    @cached_property
    def filters(self) -> list[str]:
        """The config.txt filters that apply to this board. The first is its model's."""
        tags = bootfiles.model_filters(self.model or (self._family.title if self._family else ""))
        if self.revision:
            tags.append(f"board-type={self.revision >> 4 & 0xFF:#04x}")
        if serial := self._from_cpuinfo("Serial"):
            tags.append(f"{serial & 0xFFFFFFFF:#010x}")
        return tags

    @cached_property
    def boot_folder(self) -> str:
        """The folder that holds config.txt. Older systems have no /boot/firmware."""
        in_boot = self.path("/boot/config.txt").exists()
        return "/boot" if in_boot and not self.path("/boot/firmware").is_dir() else "/boot/firmware"

    @property
    def config(self) -> list[str]:
        """The lines of config.txt, and of the files it includes, that apply to this board."""
        return self._active_lines(self.read(f"{self.boot_folder}/config.txt") or "")

    @property
    def user_config(self) -> list[str]:
        """The lines of `config`, without those that pixelbridge wrote."""
        text = self.read(f"{self.boot_folder}/config.txt") or ""
        return self._active_lines("\n".join(bootfiles.without_managed_block(text)))

    def _active_lines(self, config: str) -> list[str]:
        if self._family is None:
            return []
        text = re.sub(
            r"^include[ \t]+(\S+)",
            lambda match: self.read(f"{self.boot_folder}/{match[1]}") or "",
            config,
            flags=re.M,
        )
        return bootfiles.active_lines(text, self.filters)

    @property
    def spi_uses_core_clock(self) -> bool:
        return bool(self._family and self._family.core_freq_min)

    @property
    def core_clock(self) -> CoreClock | None:
        """The core clock's range in force, which only a reboot changes.

        It is None if SPI does not depend on the core clock, or if the range is not known. A
        stand-in file tree has no firmware to ask, so there the range comes from config.txt.
        """
        if self._core_clock is None and self.spi_uses_core_clock:
            asked = ask_core_clock(self.path(MAILBOX))
            self._core_clock = asked or parse_core_clock(self.read(SAVED_CLOCK) or "")
            if self._core_clock is None and self.root != Path("/"):
                return self.configured_core_clock
        return self._core_clock

    @property
    def configured_core_clock(self) -> CoreClock:
        """The range that config.txt sets for the next boot. The maximum is 0 if it sets none."""
        assert self._family and self._family.core_freq_min
        config = self.config
        max_text = bootfiles.setting(config, "core_freq") or ""
        min_text = bootfiles.setting(config, "core_freq_min") or ""
        min_mhz = int(min_text) if min_text.isdecimal() else self._family.core_freq_min
        if not max_text.isdecimal() or int(max_text) < 100:
            return CoreClock(min_mhz * 1_000_000, 0)
        max_mhz = int(max_text)
        if bootfiles.setting(config, "force_turbo") == "1":
            min_mhz = max_mhz
        return CoreClock(min_mhz * 1_000_000, max_mhz * 1_000_000)

    @cached_property
    def kernel(self) -> tuple[int, ...] | None:
        """The running kernel's version, such as (6, 12, 55)."""
        release = re.match(r"(\d+)\.(\d+)\.(\d+)", self.read("/proc/sys/kernel/osrelease") or "")
        return tuple(map(int, release.groups())) if release else None

    def has_module(self, name: str) -> bool:
        return bool(re.search(rf"^{name} ", self.read("/proc/modules") or "", re.M))

    def under_voltage(self) -> bool:
        """Return whether the supply is low, or the firmware has seen it low since boot."""
        for folder in self.path("/sys/class/hwmon").glob("hwmon*"):
            name = f"/sys/class/hwmon/{folder.name}"
            if (
                self.read(f"{name}/name") == "rpi_volt"
                and self.read(f"{name}/in0_lcrit_alarm") == "1"
            ):
                return True
        for file in self.path("/sys/devices/platform").glob("soc*/soc*:firmware/get_throttled"):
            flags = self.read(f"/{file.relative_to(self.root)}") or ""
            if re.fullmatch("(0x)?[0-9a-f]+", flags) and int(flags, 16) & 0x10001:
                return True
        return False

    def config_fix(self, *lines: str) -> str:
        """Return the advice to add these lines to config.txt."""
        listed = " and ".join(f"'{line}'" for line in lines)
        return f"put {listed} in {self.boot_folder}/config.txt, then reboot"

    def cmdline_fix(self, word: str) -> str:
        """Return the advice to add this word to cmdline.txt."""
        return f"add '{word}' to the one line in {self.boot_folder}/cmdline.txt, then reboot"
