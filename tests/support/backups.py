"""Makes and reads backups with the standard library alone, as docs/backup.md describes them."""

import hashlib
import io
import json
import tarfile

from tests.support.live import TOKEN
from tests.support.patches import chain, on_loopback, patch_text


def members(patch=None, **manifest):
    return {
        "backup.json": json.dumps({"format": 1, "version": "9", **manifest}).encode(),
        "patch.yaml": (patch or patch_text(chain(name="new"), **on_loopback())).encode(),
        "master": b"0.5\n",
        "operator/zones.json": b'{"settings": {}}',
        "operator/xlights.json": b'{"allowed": []}',
    }


def archive(files, *, extra=None, sums=None):
    """`extra` is a header with no content. `sums` are the files that the checksums are for."""
    lines = (f"{hashlib.sha256(c).hexdigest()}  {name}\n" for name, c in (sums or files).items())
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.GNU_FORMAT) as tar:
        for name, content in (*files.items(), ("SHA256SUMS", "".join(lines).encode())):
            if extra and name == "SHA256SUMS":
                buffer.write(extra.tobuf(tarfile.GNU_FORMAT))
            header = tarfile.TarInfo(name)
            header.size = len(content)
            tar.addfile(header, io.BytesIO(content))
    return buffer.getvalue()


def files_in(backup):
    with tarfile.open(fileobj=io.BytesIO(backup)) as tar:
        return {each.name: tar.extractfile(each).read() for each in tar}


def files_under(folder, leave_out=("lit", "last-good.yaml")):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(p): (folder / p).read_bytes() for p in paths if p.parts[0] not in leave_out}


async def download(live, path="api/backup"):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with live.http.get(live.server.url + path, headers=headers) as response:
        assert response.status == 200, await response.text()
        return await response.read()


async def restore(live, backup):
    return await live.request("PUT", "api/backup", TOKEN, data=io.BytesIO(backup))
