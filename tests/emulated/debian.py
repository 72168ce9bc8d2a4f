"""An arm64 Debian file tree, unpacked on any Debian host without running a package's scripts.

The packages come from the host's own apt sources, so the guest is the host's release.
"""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

PACKAGES = (
    "?essential",
    "busybox-static",
    "ca-certificates",
    "dbus",
    "device-tree-compiler",
    "dnsmasq-base",
    "gcc",
    "iproute2",
    "iw",
    "kmod",
    "libc6-dev",
    "mawk",
    "network-manager",
    "nftables",
    "openssh-client",
    "procps",
    "python3-dev",
    "python3-venv",
    "systemd-sysv",
    "systemd-timesyncd",
    "tzdata",
    "udev",
    "wireless-regdb",
    "wpasupplicant",
)
_UNWANTED = ("./usr/share/doc", "./usr/share/info", "./usr/share/locale", "./usr/share/man")


def output(*command, **options):
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=1200, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def download(folder):
    """Fetch the packages with a private apt state, and return their files."""
    for name in ("lists/partial", "archives/partial"):
        (folder / name).mkdir(parents=True)
    (folder / "status").touch()
    # Read after the host's settings, so that its hooks do not act on these lists.
    (folder / "apt.conf").write_text(
        f'Dir::State "{folder}"; Dir::State::status "{folder}/status"; Dir::Cache "{folder}";\n'
        "#clear APT::Architectures;\n"
        "#clear APT::Update::Post-Invoke;\n"
        "#clear APT::Update::Post-Invoke-Success;\n"
        'APT::Architecture "arm64"; APT::Architectures { "arm64"; };\n'
        'APT::Install-Recommends "false"; Acquire::Languages "none"; Acquire::Retries "3";\n'
        'APT::Sandbox::User "root";\n'
    )
    private = ("-c", folder / "apt.conf")
    output("apt-get", *private, "update")
    output("apt-get", *private, "install", "--download-only", "--yes", *PACKAGES)
    # The kernel is fetched alone, since its dependencies only make an initramfs.
    needs = output("apt-cache", *private, "depends", "linux-image-arm64").split()
    kernel = needs[needs.index("Depends:") + 1]
    output("apt-get", *private, "download", kernel, cwd=folder / "archives")
    return sorted((folder / "archives").glob("*.deb"), key=lambda deb: -deb.stat().st_size)


def unpack(debs, root):
    for name in ("bin", "sbin", "lib"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    tar = ["tar", "-x", "--keep-directory-symlink", *(f"--exclude={path}" for path in _UNWANTED)]

    def extract(deb):
        script = 'set -o pipefail; dpkg-deb --fsys-tarfile "$0" | "$@"'
        output("bash", "-c", script, deb, *tar, "-C", root)
        return output("dpkg-deb", "--field", deb) + "Status: install ok installed\n"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        entries = list(pool.map(extract, debs))
    (root / "var/lib/dpkg/updates").mkdir(parents=True, exist_ok=True)
    (root / "var/lib/dpkg/status").write_text("\n".join(entries))


def configure(root):
    """The little that the packages' scripts would have done and that the guest needs."""
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    shutil.copy(root / "usr/share/libc-bin/nsswitch.conf", root / "etc")
    (root / "usr/bin/awk").symlink_to("mawk")
    (root / "usr/bin/cc").symlink_to("gcc")
    for name, target in (("run", "/run"), ("lock", "/run/lock")):
        shutil.rmtree(root / "var" / name, ignore_errors=True)
        (root / "var" / name).symlink_to(target)
    (root / "etc/localtime").symlink_to("/usr/share/zoneinfo/Europe/London")
    for name in ("regulatory.db", "regulatory.db.p7s"):
        (root / "lib/firmware" / name).symlink_to(f"{name}-debian")
    # dpkg warns of each installed package that has no list of files.
    (root / "var/lib/dpkg/info").mkdir(exist_ok=True)
    (root / "var/lib/dpkg/info/format").write_text("1\n")
    for entry in (root / "var/lib/dpkg/status").read_text().split("\n\n"):
        name = entry.split()[1] + (":arm64" if "\nMulti-Arch: same" in entry else "")
        (root / f"var/lib/dpkg/info/{name}.list").touch()
    # Debian's pip will not start without this file.
    authorities = sorted((root / "usr/share/ca-certificates").rglob("*.crt"))
    bundle = "".join(authority.read_text() for authority in authorities)
    (root / "etc/ssl/certs/ca-certificates.crt").write_text(bundle)
