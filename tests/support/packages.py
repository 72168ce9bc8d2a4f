"""Later versions of a package, good and broken, and their signatures."""

import base64
import shutil
import tempfile
from pathlib import Path

from scripts.making import deb
from tests.support.cards import run


def repack(package, target, version, change=lambda home: None):
    """Copy a package with a new version, after `change` has been given its /usr/lib folder."""
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        run("dpkg-deb", "--extract", package, tree)
        home = tree / "usr/lib/pixelbridge"
        (home / "version").write_text(f"{version}\n")
        for digest in home.glob("python*/digest"):
            digest.write_text(f"release-{version}\n")
        change(home)
        deb.assemble(tree, target)
    return target


def replacing(name, text):
    """A change that replaces one file of the program. The package unpacks archives in order."""

    def change(home):
        file = home / "changed" / name
        file.parent.mkdir(parents=True)
        file.write_text(text)
        for folder in home.glob("python*"):
            run("tar", "-czf", folder / "z.tar.gz", "-C", home / "changed", name)
        shutil.rmtree(home / "changed")

    return change


def signature(package, key):
    """The value of an upload's Signature header."""
    Path(f"{package}.sig").unlink(missing_ok=True)
    deb.sign(package, key)
    return base64.b64encode(Path(f"{package}.sig").read_bytes()).decode()
