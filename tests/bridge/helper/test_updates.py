"""Accepting an update, with the real ssh-keygen and dpkg-deb, and a stand-in for systemd."""

import base64
import shutil
import subprocess

import pytest

from bridge.base.errors import ErrorCode, UserError
from bridge.helper import updates
from bridge.helper.system import KEPT_FOLDER, ProgramFailed, System
from bridge.helper.update_key import NAMESPACE
from bridge.helper.updates import Updates
from tests.support.needs import program


def run(name, *words, **options):
    command = [program(name), *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, timeout=60, **options).stdout


class Machine(System):
    """A packaged install at version 2, whose owner's key is on the card."""

    def __init__(self, folder):
        super().__init__(folder / "root")
        self.folder, self.jobs, self.job_state, self.can_start = folder, [], "inactive", True
        self.write(updates.JOB, "")
        self.write("/usr/lib/pixelbridge/version", "2\n")
        for name in ("owner", "stranger"):
            run("ssh-keygen", "-t", "ed25519", "-N", "", "-f", folder / name)
        self.write("/boot/firmware/pixelbridge-update-key.pub", (folder / "owner.pub").read_text())
        self.updates = Updates(self)

    def run(self, *command, seconds=120):
        if command[0] == "systemctl":
            return f"ActiveState={self.job_state}\nJob=\n\nActiveState=inactive\nJob=\n"
        if command[0] != "systemd-run":
            return super().run(*command, seconds=seconds)
        if not self.can_start:
            raise ProgramFailed("systemd-run failed")
        self.jobs.append(command[-3:])
        self.job_state = "active"
        return ""

    def package(self, name="pixelbridge", version="3", architecture="arm64"):
        control = self.folder / "tree/DEBIAN/control"
        control.parent.mkdir(0o755, parents=True, exist_ok=True)
        control.write_text(
            f"Package: {name}\nVersion: {version}\nArchitecture: {architecture}\n"
            "Maintainer: test\nDescription: test\n"
        )
        run("dpkg-deb", "--build", self.folder / "tree", self.folder / "test.deb")
        return (self.folder / "test.deb").read_bytes()

    def sign(self, body, key="owner", namespace=NAMESPACE):
        text = run("ssh-keygen", "-Y", "sign", "-f", self.folder / key, "-n", namespace, input=body)
        return base64.b64encode(text).decode()

    def upload(self, body, signature=None, size=None):
        signature = self.sign(body) if signature is None else signature
        self.updates.receive(size or len(body), signature, lambda: [body[:100], body[100:]])


@pytest.fixture
def machine(tmp_path):
    made = Machine(tmp_path)
    made.updates.at_boot()
    return made


def never():
    raise AssertionError("the body was asked for")


def assert_nothing_started(machine):
    assert (machine.jobs, machine.path(updates.PACKAGE).exists()) == ([], False)


@pytest.mark.parametrize("version", ["2", "10"])
def test_a_signed_package_is_stored_for_root_and_installed(machine, version):
    idle = {"has_key": True, "is_packaged": True, "state": "idle", "message": None}
    assert machine.updates.status() == idle
    body = machine.package(version=version)
    machine.upload(body)
    stored = machine.path(updates.PACKAGE)
    assert (machine.jobs, stored.read_bytes()) == ([(updates.JOB, "install", str(stored))], body)
    assert machine.path(KEPT_FOLDER).stat().st_mode & 0o777 == 0o700
    assert machine.updates.status()["state"] == "installing"
    with pytest.raises(UserError, match="in progress"):
        machine.updates.receive(len(body), machine.sign(body), never)
    assert stored.read_bytes() == body
    machine.write(updates.RESULT, "rolled_back\nIt did not run.\n")
    assert machine.updates.status() == idle | {"state": "rolled_back", "message": "It did not run."}


@pytest.mark.parametrize("wrong", ["key", "namespace", "file"])
def test_a_wrong_signature_is_refused(machine, wrong):
    body = machine.package()
    signature = {
        "key": machine.sign(body, "stranger"),
        "namespace": machine.sign(body, namespace="git"),
        "file": machine.sign(body + b"\n"),
    }[wrong]
    with pytest.raises(UserError, match="not signed with this bridge's update key"):
        machine.upload(body, signature)
    assert_nothing_started(machine)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"name": "other"}, "is 'other'"),
        ({"architecture": "amd64"}, "for 'amd64'"),
        ({"version": "2~rc1"}, "older than the installed 2"),
        (None, "not a package"),
    ],
)
def test_a_signed_file_must_be_our_package_and_not_older(machine, fields, words):
    with pytest.raises(UserError, match=words):
        machine.upload(machine.package(**fields) if fields else b"text")
    assert_nothing_started(machine)


@pytest.mark.parametrize(("extra", "words"), [(1, "stopped before"), (-1, "longer than")])
def test_the_body_must_have_its_stated_size(machine, extra, words):
    body = machine.package()
    with pytest.raises(UserError, match=words):
        machine.upload(body, size=len(body) + extra)
    assert_nothing_started(machine)
    machine.upload(body)


def test_what_can_be_refused_early_is_refused_before_the_body(machine, monkeypatch):
    def refusal(size=100, signature=None):
        with pytest.raises(UserError) as caught:
            machine.updates.receive(size, good if signature is None else signature, never)
        return caught.value

    good = machine.sign(b"")
    assert "empty" in str(refusal(0))
    assert refusal(updates.LARGEST_PACKAGE + 1).code == ErrorCode.TOO_LARGE
    for signature in ("", "not base64", "\u00e9", "/w==", "dGV4dA=="):
        assert "no signature" in str(refusal(signature=signature))
    usage = shutil.disk_usage(machine.root)._replace(free=599)
    with monkeypatch.context() as full:
        full.setattr(shutil, "disk_usage", lambda _: usage)
        assert refusal().code == ErrorCode.STORAGE
    machine.write("/boot/firmware/pixelbridge-update-key.pub", "")
    machine.updates.at_boot()
    assert "no update key" in str(refusal())
    machine.path(updates.JOB).unlink()
    assert "scripts/install" in str(refusal())


def test_a_second_upload_is_refused_while_the_first_arrives(machine):
    body = machine.package()

    def arrive():
        with pytest.raises(UserError, match="in progress"):
            machine.updates.receive(len(body), machine.sign(body), never)
        yield body

    machine.updates.receive(len(body), machine.sign(body), arrive)
    assert len(machine.jobs) == 1


def test_a_job_that_died_or_never_started_does_not_block_the_next(machine):
    machine.upload(machine.package())
    machine.job_state, machine.can_start = "inactive", False
    assert "interrupted" in machine.updates.status()["message"]
    with pytest.raises(UserError, match="did not start"):
        machine.upload(machine.package())
    assert machine.updates.status()["state"] == "failed"
    machine.can_start = True
    machine.upload(machine.package())


def test_the_card_replaces_the_key_but_a_wrong_file_does_not(machine):
    card = machine.boot_folder / "pixelbridge-update-key.pub"
    shutil.copy(machine.folder / "stranger", card)
    machine.updates.at_boot()
    status = machine.updates.status()
    assert (status["has_key"], "ends in .pub" in status["message"]) == (True, True)
    card.unlink()
    text = (machine.folder / "stranger.pub").read_text().replace("\n", "\r\n")
    card.with_suffix(".txt").write_text(text, "utf-16")
    machine.updates.at_boot()
    assert machine.updates.status()["state"] == "idle"
    body = machine.package()
    with pytest.raises(UserError, match="not signed"):
        machine.upload(body)
    machine.upload(body, machine.sign(body, "stranger"))


def test_a_package_on_the_card_needs_no_key_and_may_be_older(tmp_path):
    machine = Machine(tmp_path)
    (machine.boot_folder / "pixelbridge-update-key.pub").unlink()
    card = machine.boot_folder / "pixelbridge_1_arm64.deb"
    card.write_bytes(machine.package(name="other"))
    machine.updates.at_boot()
    assert (machine.jobs, machine.updates.status()["state"]) == ([], "failed")
    card.write_bytes(machine.package(version="1"))
    # macOS leaves these beside the files that it copies.
    card.with_name(f"._{card.name}").touch()
    machine.updates.at_boot()
    assert machine.jobs == [(updates.JOB, "install", str(card))]
