"""What a restore refuses to read."""

import gzip
import tarfile

import pytest

from bridge.backup.contents import BadBackup
from bridge.backup.packing import pack, small_member
from bridge.backup.staging import RestoreStaging
from bridge.backup.unpacking import unpack
from bridge.base.state import StateFolder
from bridge.service.pending_restore import read_staged
from tests.support.backups import archive, files_in, members

GOOD = members()


def header(name, kind=tarfile.REGTYPE, size=0):
    made = tarfile.TarInfo(name)
    made.type, made.size, made.linkname = kind, size, "../patch.yaml"
    return made


async def read(folder, backup):
    async def chunks():
        for offset in range(0, len(backup), 777):
            yield backup[offset : offset + 777]

    staging = RestoreStaging(StateFolder(folder / "state"), folder / "patch.yaml")
    staging.begin(0)
    await unpack(chunks(), staging)
    return read_staged(staging)


REFUSED = {
    "not a pixelbridge backup": [b"", b"PK\3\4" * 999, gzip.compress(archive(GOOD))],
    "a later version, '9'": [archive(members(format=2) | {"new-kind": b""})],
    "'backup.json' in the backup is damaged": [
        archive(members(format=True)),
        archive(members(network=float("nan"))),
        archive(GOOD | {"backup.json": b"[" * 9999}),
    ],
    "does not belong": [
        archive(GOOD | {name: b"x"})
        for name in (
            "../escaped",
            "/escaped",
            "sequences/../../escaped.fseq",
            "sequences/.hidden.fseq",
            "sequences/" + "a/" * 80 + "b.fseq",
            "history/../1.yaml",
            "secrets/mqtt",
            "operator/blackout.json",
        )
    ],
    "is a link, or is not a plain file": [
        archive(GOOD, extra=header("sequences/a.fseq", kind, size))
        for kind, size in (
            (tarfile.SYMTYPE, 0),
            (tarfile.LNKTYPE, 0),
            (tarfile.FIFOTYPE, 0),
            (tarfile.GNUTYPE_SPARSE, 0),
            (tarfile.XHDTYPE, 1 << 30),
            (tarfile.GNUTYPE_LONGNAME, 1 << 30),
        )
    ],
    "too large": [
        archive(GOOD, extra=header("sequences/a.fseq", size=5 << 30)),
        archive(GOOD | {"patch.yaml": b"#" * (2 << 20)}),
    ],
    "too many": [archive(GOOD | {f"history/{n}.yaml": b"" for n in range(1, 22)})],
    "twice": [archive(GOOD | {"history/1.yaml": b""}, extra=header("history/1.yaml"))],
    "'history/1.yaml' is missing": [archive(GOOD, sums=GOOD | {"history/1.yaml": b""})],
    "has no master": [archive({name: GOOD[name] for name in GOOD if name != "master"})],
    "more data": [archive(GOOD) + b"x", archive(GOOD) + bytes(20_000)],
    "'master' in the backup is damaged": [
        archive(GOOD | {"master": level}) for level in (b"2", b"nan", b"\xff")
    ],
    "'operator/zones.json' in the": [archive(GOOD | {"operator/zones.json": b"{}"})],
}


@pytest.mark.parametrize("cause", REFUSED)
async def test_a_bad_backup_is_refused_with_its_cause(tmp_path, cause):
    for backup in REFUSED[cause]:
        with pytest.raises(BadBackup, match=cause):
            await read(tmp_path, backup)
    assert not list(tmp_path.rglob("*escaped*"))


async def test_damage_or_a_cut_in_any_block_is_noticed(tmp_path):
    name = "sequences/" + "é" * 97 + ".fseq"
    files = GOOD | {name: b"x" * 600}
    backup = b"".join(pack(small_member(*each, 0) for each in files.items()))
    assert files_in(backup).items() > files.items()
    assert (await read(tmp_path, backup)).sequences == [name.partition("/")[2]]
    for at in range(2, len(backup), 512):
        for spoiled in (backup[: at - 2], backup[:at] + b"\1" + backup[at + 1 :]):
            with pytest.raises(BadBackup):
                await read(tmp_path, spoiled)
