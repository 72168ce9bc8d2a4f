"""Signals that come in the middle of requests, with the command as users run it."""

import http.client
import json
import signal
import threading
import time
from urllib.parse import urlsplit

from tests.support.live import PATIENCE, TOKEN, record
from tests.support.patches import chain, on_loopback, patch_text

CONTROL = {"PIXELBRIDGE_TOKEN": TOKEN}


def ask(bridge_url, method, path, body=None):
    connection = http.client.HTTPConnection(urlsplit(bridge_url).netloc, timeout=4 * PATIENCE)
    connection.request(method, path, body, {"Authorization": f"Bearer {TOKEN}", "If-Match": "*"})
    with connection.getresponse() as response:
        return response.status, response.read()


def test_reloads_in_the_middle_of_a_save_do_not_undo_it(launch, tmp_path):
    state = ["--state-dir", tmp_path / "state"]
    bridge = launch.bridge(chain(), env=CONTROL, arguments=state).ready()

    def reload_until_saved(patch):
        give_up = time.monotonic() + 4 * PATIENCE
        while launch.patch.read_text() != patch and time.monotonic() < give_up:
            bridge.popen.send_signal(signal.SIGHUP)
            time.sleep(0.01)

    for pixels in range(2, 12):
        patch = patch_text(chain(pixels=pixels), **on_loopback())
        reloader = threading.Thread(target=reload_until_saved, args=[patch])
        reloader.start()
        assert ask(bridge.url, "PUT", "/api/patch", patch)[0] == 200
        reloader.join()
        time.sleep(0.1)
        assert bridge.status()["chains"][0]["leds"] == pixels


def test_clients_get_an_answer_or_503_while_the_bridge_stops(launch, tmp_path):
    state, statuses = ["--state-dir", tmp_path / "state"], set()

    def poll(url, path):
        for _ in range(5000):
            try:
                statuses.add(ask(url, "GET", path)[0])
            except (OSError, http.client.HTTPException):
                return

    for number in range(3):
        chains = [chain(pixels=1000, output=record(tmp_path / f"wire{n}")) for n in range(4)]
        bridge = launch.bridge(*chains, env=CONTROL, arguments=state).ready()
        assert (
            ask(bridge.url, "POST", "/api/recording", json.dumps({"name": f"{number}"}))[0] == 200
        )
        paths = ["/api/status", "/api/sheet", "/metrics", "/api/pixels", "/healthz"]
        clients = [threading.Thread(target=poll, args=[bridge.url, path]) for path in paths]
        for client in clients:
            client.start()
        time.sleep(0.2)
        assert bridge.stop() == 0
        for client in clients:
            client.join()
        assert "Traceback" not in bridge.log
    assert statuses - {503} == {200}
