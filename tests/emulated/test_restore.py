"""A backup makes a fresh box into the one that it came from."""

import http.client
import json
import zipfile

from tests.emulated.appliance import PATCH, STATE, strip_patch
from tests.emulated.boxes import HOTSPOT_PASSWORD
from tests.support import fseq


def download(box, path):
    def get():
        connection = http.client.HTTPConnection(box.address, timeout=300)
        connection.request("GET", path, headers={"Authorization": f"Bearer {box.token}"})
        answer = connection.getresponse()
        assert answer.status == 200
        return answer.read()

    return box.console.call(get)


def test_a_restore_onto_a_fresh_box(new_box, tmp_path):
    first, patch = new_box(), strip_patch(universe=9, web={"also_port": 80})
    token = first.claim()
    first.apply(patch)
    song = fseq.write(tmp_path / "song", [bytes(range(9))] * 50, packing="zstd").read_bytes()
    assert first.request("/api/sequences/song", "PUT", token=token, body=song)[0] == 200
    backup, support = download(first, "/api/backup"), download(first, "/api/support")
    (tmp_path / "support.zip").write_bytes(support)
    with zipfile.ZipFile(tmp_path / "support.zip") as archive:
        told = b"".join(map(archive.read, archive.namelist())).decode()
        doctor = json.loads(archive.read("doctor.json"))
    print(doctor)
    assert "the bridge has been claimed" in told and "error" not in doctor
    assert "spidev0.0" in str(doctor) and "'fix'" not in str(doctor)
    assert token not in told and HOTSPOT_PASSWORD not in told
    first.cut_power()

    spare = new_box()
    assert spare.claim() != token
    status, text = spare.request("/api/backup", "PUT", token=spare.token, body=backup)
    assert (status, json.loads(text)["network"]["country"]) == (200, "GB")
    spare.cut_power()
    spare.switch_on()
    assert spare.run(f"cat {PATCH}; ls {STATE}/sequences") == f"{patch}song.fseq\n"
    assert download(spare, "/api/sequences/song") == song
    spare.assert_lights(universe=9)
