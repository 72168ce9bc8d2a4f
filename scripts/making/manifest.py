"""Writes the manifest without which Raspberry Pi Imager 2 offers no settings for an image."""

import hashlib
import json
from datetime import date
from pathlib import Path

_DEVICES = {
    "Raspberry Pi 5": "pi5-64bit",
    "Raspberry Pi 4": "pi4-64bit",
    "Raspberry Pi 3 or Zero 2 W": "pi3-64bit",
}


def write_manifest(image: Path, version: str, *, has_cloud_init: bool) -> Path:
    with image.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    entry = {
        "name": f"pixelbridge {version}",
        "description": "Raspberry Pi OS Lite with pixelbridge",
        "icon": "",
        "url": image.resolve().as_uri(),
        "extract_size": image.stat().st_size,
        "extract_sha256": digest,
        "image_download_size": image.stat().st_size,
        "release_date": date.today().isoformat(),
        "init_format": "cloudinit-rpi" if has_cloud_init else "systemd",
        "devices": list(_DEVICES.values()),
    }
    devices = [
        {"name": name, "description": "", "tags": [tag], "matching_type": "inclusive"}
        for name, tag in _DEVICES.items()
    ]
    path = image.with_suffix(".rpi-imager-manifest")
    manifest = {"imager": {"devices": devices}, "os_list": [entry]}
    path.write_text(json.dumps(manifest, indent=2) + "\n")
    return path
