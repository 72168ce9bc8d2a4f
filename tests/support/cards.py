"""Card images in the shape of Raspberry Pi OS's: an MBR, a FAT boot partition and an ext4 root."""

import struct
import subprocess

from tests.support.needs import program

BOOT_AT, ROOT_AT = 4 << 20, 260 << 20


def run(name, *words):
    command = [program(name), *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=600).stdout


def wrap(root, image):
    """Make an image from an ext4 file system's file, with an empty boot partition."""
    table = bytearray(512)
    struct.pack_into("<4xB3xII", table, 446, 0x0C, BOOT_AT // 512, (ROOT_AT - BOOT_AT) // 512)
    struct.pack_into("<4xB3xII", table, 462, 0x83, ROOT_AT // 512, root.stat().st_size // 512)
    table[510:] = b"\x55\xaa"
    image.write_bytes(table)
    run("dd", f"if={root}", f"of={image}", "bs=1M", f"seek={ROOT_AT >> 20}", "conv=sparse,notrunc")
    sectors = (ROOT_AT - BOOT_AT) // 512
    run("mformat", "-i", f"{image}@@{BOOT_AT}", "-F", "-T", sectors, "-h", 64, "-s", 32, "::")


def read_boot_file(image, name):
    return run("mtype", "-i", f"{image}@@{BOOT_AT}", f"::/{name}")


def boot_files(image):
    return run("mdir", "-a", "-b", "-i", f"{image}@@{BOOT_AT}", "::").replace("::/", "").split()
