"""What the running system says about itself. `root` may be a stand-in file tree."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from . import bootfiles
from .boards import BOARDS, Board

# The processor field of a new-style revision code.
_PROCESSORS = {0: "zero", 1: "zero", 2: "pi3", 3: "pi4", 4: "pi5"}
_MODELS = (
    ("pi5", r"Pi (5|Compute Module 5)"),
    ("pi4", r"Pi (4|Compute Module 4)"),
    ("pi3", r"Pi (3|Compute Module 3|Zero 2)"),
    ("zero", r"Raspberry Pi"),
)


class Host:
    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root

    def path(self, name: str) -> Path:
        return self.root / name.lstrip("/") if name.startswith("/") else Path(name)

    def read(self, name: str) -> str | None:
        try:
            return self.path(name).read_text("utf-8", "replace").rstrip("\0\n")
        except OSError:
            return None

    def read_number(self, name: str) -> int | None:
        text = self.read(name)
        return int(text) if text and text.isdecimal() else None

    @cached_property
    def model(self) -> str:
        return self.read("/proc/device-tree/model") or ""

    @cached_property
    def board(self) -> Board | None:
        """The board, with its SPI source set to the core clock if config.txt pins that."""
        board = self._family
        if board and (mhz := self.pinned_core_mhz):
            return replace(board, spi_source_hz=mhz * 1_000_000)
        return board

    @cached_property
    def _family(self) -> Board | None:
        name = next((name for name, pattern in _MODELS if re.search(pattern, self.model)), None)
        revision = re.search(
            r"^Revision\s*:\s*([0-9a-f]+)$", self.read("/proc/cpuinfo") or "", re.M
        )
        if name is None and revision and (code := int(revision[1], 16)) & 1 << 23:
            name = _PROCESSORS.get(code >> 12 & 15)
        return BOARDS[name] if name else None

    @cached_property
    def boot_folder(self) -> str:
        old = self.path("/boot/config.txt").exists()
        return "/boot" if old and not self.path("/boot/firmware").is_dir() else "/boot/firmware"

    @cached_property
    def config(self) -> list[str]:
        """The lines of config.txt, and of the files it includes, that apply to this board."""
        if self._family is None:
            return []
        text = re.sub(
            r"^include[ \t]+(\S+)",
            lambda match: self.read(f"{self.boot_folder}/{match[1]}") or "",
            self.read(f"{self.boot_folder}/config.txt") or "",
            flags=re.M,
        )
        return bootfiles.active_lines(text, self._family.name, self.model)

    @cached_property
    def pinned_core_mhz(self) -> int | None:
        if self._family is None or self._family.core_freq_min is None:
            return None
        top = bootfiles.setting(self.config, "core_freq") or ""
        floor = bootfiles.setting(self.config, "core_freq_min") or str(self._family.core_freq_min)
        forced = bootfiles.setting(self.config, "force_turbo") == "1"
        return (
            int(top) if top.isdecimal() and int(top) >= 100 and (top == floor or forced) else None
        )

    @cached_property
    def kernel(self) -> tuple[int, ...] | None:
        release = re.match(r"(\d+)\.(\d+)\.(\d+)", self.read("/proc/sys/kernel/osrelease") or "")
        return tuple(map(int, release.groups())) if release else None

    def has_module(self, name: str) -> bool:
        return bool(re.search(rf"^{name} ", self.read("/proc/modules") or "", re.M))

    def under_voltage(self) -> bool:
        """Whether the supply is low now, or the firmware has seen it low since boot."""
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
        listed = " and ".join(f"'{line}'" for line in lines)
        return f"put {listed} in {self.boot_folder}/config.txt, then reboot"

    def cmdline_fix(self, word: str) -> str:
        return f"add '{word}' to the one line in {self.boot_folder}/cmdline.txt, then reboot"
