"""The package's scripts on a scratch root, with stand-ins for dpkg and systemctl."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from bridge.base.errors import UserError
from scripts.making import deb, downloads
from tests.support.cards import run
from tests.support.needs import ROOT, program
from tests.support.packages import repack, replacing
from tests.support.patches import chain, patch_text

UNITS, KEPT = "etc/systemd/system", "var/lib/pixelbridge-helper"
AS_ROOT = f"{UNITS}/pixelbridge.service.d/ws281x.conf"
STAND_INS = {
    "dpkg": """
        rm -rf "$DPKG_ROOT/usr/lib/pixelbridge"
        dpkg-deb --extract "$2" "$DPKG_ROOT"
        exec "$DPKG_ROOT/usr/lib/pixelbridge/control/postinst" configure""",
    "systemctl": 'test ! -e "$DPKG_ROOT/stopped"',
    "sync": "",
}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """The real package, except that its program is a pointer to this checkout."""
    program("dtc")
    program("dpkg-deb")
    folder = tmp_path_factory.mktemp("package")
    archives = deb.add_scripts(folder / "tree", "1") / "python{}.{}".format(*sys.version_info)
    archives.mkdir()
    (folder / "here.pth").write_text(f"{ROOT}\n{sysconfig.get_path('purelib')}\n")
    run("tar", "-czf", archives / "program.tar.gz", "-C", folder, "here.pth")
    (archives / "digest").write_text("release-1\n")
    deb.assemble(folder / "tree", folder / "1.deb")
    return folder / "1.deb"


class Tree:
    def __init__(self, root, tools):
        self.root = root
        (root / "run").mkdir(exist_ok=True)
        tools.mkdir()
        for name, text in STAND_INS.items():
            (tools / name).write_text(f"#!/bin/sh\n{text}\n")
            (tools / name).chmod(0o755)
        self.dpkg, self.folder = tools / "dpkg", root / KEPT / "update"
        path = f"{tools}:{os.environ['PATH']}"
        self.env = os.environ | {"DPKG_ROOT": str(root), "PYTHON": sys.executable, "PATH": path}

    def run(self, *command, status=0):
        done = subprocess.run(command, env=self.env, capture_output=True, text=True, timeout=300)
        assert status in (None, done.returncode), done.stdout + done.stderr
        return done.stdout + done.stderr

    def install(self, package):
        return self.run(self.dpkg, "--install", package)

    def update(self, package, status=0):
        self.folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(package, self.folder / "new.deb")
        job = self.root / "usr/lib/pixelbridge/update"
        return self.run(job, "install", self.folder / "new.deb", status=status)

    def result(self):
        return (self.folder / "result").read_text()

    def installed(self):
        units = {p.name: p.read_text() for p in (self.root / UNITS).rglob("pixelb*") if p.is_file()}
        home = self.root / "opt/pixelbridge"
        version = (self.root / "usr/lib/pixelbridge/version").read_text()
        return version, os.readlink(home / "current"), sorted(os.listdir(home)), units


@pytest.fixture
def tree(standin, tmp_path):
    return Tree(standin("pi4").root, tmp_path / "tools")


def test_install_remove_and_purge(tree, package):
    said, root = tree.install(package), tree.root
    token = (root / "etc/pixelbridge/token").read_text().strip()
    assert (len(token), f"#token={token}" in said) == (24, True)
    shipped = {path.name for path in (ROOT / "scripts/system").glob("*.[sp][eoa]*")}
    assert set(tree.installed()[3]) == shipped > {"pixelbridge-clock.service"}
    assert b"panel-dpi" in (root / "boot/firmware/overlays/pixelbridge-dpi.dtbo").read_bytes()
    assert "pixelbridge" in tree.run(root / "usr/local/bin/pixelbridge", "--version")
    assert "apt remove" in tree.run(ROOT / "scripts/install", "--root", root, status=2)
    tree.run(root / "usr/lib/pixelbridge/control/prerm", "remove")
    assert not [*root.glob(f"{UNITS}/pixelb*"), *root.glob("opt/*")]
    assert (root / "etc/pixelbridge/token").read_text().strip() == token
    tree.run(root / "usr/lib/pixelbridge/control/postrm", "purge")
    assert not (root / "etc/pixelbridge").exists()


def test_an_unclaimed_bridge_gets_no_token(tree, package, tmp_path):
    (tree.root / KEPT).mkdir(parents=True)
    (tree.root / KEPT / "unclaimed").touch()
    assert "no owner yet" in tree.install(package)
    tree.update(repack(package, tmp_path / "2.deb", "2"))
    assert tree.result() == "installed\nVersion 2 is installed.\n"
    assert tree.installed()[:3] == ("2\n", "release-2", ["current", "release-2"])
    assert sorted(os.listdir(tree.folder)) == ["log", "result"]
    token = (tree.root / "etc/pixelbridge/token").stat()
    assert (token.st_size, token.st_mode & 0o777) == (0, 0o600)


def test_the_patch_gets_root_from_a_shell_or_the_card_but_not_from_an_update(tree, package):
    def boot():
        tree.run("bash", tree.root / "usr/local/lib/pixelbridge/allow-ws281x", tree.root)
        return as_root.exists()

    as_root, card = tree.root / AS_ROOT, tree.root / "boot/firmware/Pixelbridge-allow-ws281x.txt"
    tree.install(package)
    (tree.root / "etc/pixelbridge/patch.yaml").write_text(
        patch_text(chain(output={"driver": "ws281x"}))
    )
    assert "#token" not in tree.update(package)
    assert (tree.result().split()[0], boot()) == ("installed", False)
    card.touch()
    assert boot()
    card.unlink()
    assert not boot()
    tree.install(package)
    tree.update(package)
    assert boot()
    assert "User=root" in as_root.read_text()


@pytest.mark.parametrize("fault", ["fails", "says that it works", "patch"])
def test_a_failed_update_is_undone(tree, package, tmp_path, fault):
    tree.install(package)
    before = tree.installed()
    change = replacing("fail.pth", "import os; os._exit(1)\n" if fault == "fails" else "")
    if fault == "patch":
        (tree.root / "etc/pixelbridge/patch.yaml").write_text("chains: []")
    if fault == "says that it works":
        (tree.root / "stopped").touch()
    tree.update(repack(package, tmp_path / "2.deb", "2", change))
    assert tree.result().startswith("rolled_back\nVersion 2 ")
    assert tree.installed() == before


def test_an_interrupted_update_is_undone_with_none_of_its_own_code(tree, package, tmp_path):
    def wreck(home):
        (home / "update").write_text("#!/bin/sh\nexit 1\n")
        # Its parents are timeout, and then the job, which dies as if the power had gone.
        (home / "setup").write_text(f"""#!/bin/sh
            rm -r {tree.root}/opt/pixelbridge/release-1 {tree.root}/{UNITS}/pixelbridge.service
            touch {tree.root}/{UNITS}/pixelbridge-extra.service
            kill -KILL $(cut -d' ' -f4 /proc/$PPID/stat)
        """)

    tree.install(package)
    before = tree.installed()
    tree.update(repack(package, tmp_path / "2.deb", "2", wreck), status=None)
    unit = (tree.root / UNITS / "multi-user.target.wants/pixelbridge-recover.service").read_text()
    tree.run(*unit.partition("ExecStart=")[2].splitlines()[0].split())
    assert tree.result().startswith("rolled_back\nThe update was interrupted")
    assert tree.installed() == before


def test_each_python_gets_its_own_pins():
    lock = (ROOT / "requirements/run.txt").read_text()
    old, new = (
        [pin for pin in downloads.pins(lock, v) if "numpy" in pin] for v in downloads.RELEASES
    )
    assert (len(old), len(new)) == (1, 1)
    lock = "a==1 ; python_full_version < '3.12'\nb==1 ; sys_platform == 'win32'\nc==1\n"
    assert (downloads.pins(lock, "3.11"), downloads.pins(lock, "3.13")) == (
        ["a==1", "c==1"],
        ["c==1"],
    )
    with pytest.raises(UserError, match="new marker"):
        downloads.pins("a==1 ; os_name == 'nt'", "3.11")
