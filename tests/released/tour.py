"""A tour of every route, the control socket, the metrics and the commands that print data.

It holds requests and no answers: those come from running a release. Records find a case by its
name, so add cases freely, but do not change or remove one, or what the bridge holds when it runs.
"""

import csv
import io
import itertools
import json
import re
import socket

from prometheus_client.parser import text_string_to_metric_families

from tests.released.outside import BASIC, BEARER, BROKEN, LOOPBACK, TOKEN, basic
from tests.released.shapes import shape
from tests.support import packets

PATCH = f"""\
name: tour
{LOOPBACK}master: {{universe: 2, channel: 512}}
supplies:
  main: {{max_current_ma: 5000}}
chains:
  - name: strip
    chip: ws2812b
    output: virtual
    pixels: 4
    universe: 1
    supply: main
    max_current_ma: 1000
  - name: grid
    chip: sk6812-mini-e
    output: virtual
    pixels: 4
    zigzag: 2
    universe: 2
"""
FAILING = PATCH.replace("output: virtual", "output: {driver: virtual, record: no/folder}", 1)
# It fills in each part of the address sheet that can be null. It is checked, and never run.
FULL_PATCH = """\
name: full
board: pi4
master: {universe: 9, channel: 1}
standalone: {play: show.fseq, first_channel: 4}
supplies:
  main: {max_current_ma: 5000}
chains:
  - name: cove
    chip: skc6812-wwa
    output: {driver: spi, device: /dev/spidev0.0}
    fps: 40
    supply: main
    max_current_ma: 1000
    on_start: {kelvin: 2700, level: 60%}
    on_loss: {action: fade, colour: {kelvin: 2200, level: 20%}}
    segments:
      - {name: north, pixels: 4, universe: 1, input: cct, cct_range: [2200, 5000]}
      - {pixels: 4, input: dimmer, kelvin: 3000}
  - name: strip
    chip: ws2812b
    output: {driver: ws281x, gpio: 18}
    pixels: 200
    universe: 2
    balance: [1, 0.9, 0.8]
    on_start: "#102030"
    on_loss: "#302010"
  - {name: spare, chip: ws2811, output: virtual, pixels: 1, universe: 5, on_start: {levels: [1]}}
"""
HAT_PATCH = """\
name: hat
board: pi4
hat: dpipixels-24
chains:
  - {chip: ws2812b, output: {driver: dpi, port: 1}, pixels: 4, universe: 1}
"""

OUTPUT, FILE = "/api/channel/output/", "/api/configfile/"
NOT_DRIVEN = [
    FILE + "co-other.json",
    *(OUTPUT + name for name in ("co-other", "channelOutputsJSON", "co-pwm", "co-bbbStrings")),
]
OPEN_READS = ["/", "/healthz", "/metrics", "/api/status", "/api/pixels", "/api/universes/1"]
BEARER_READS = [
    *("/api/patch", "/api/patch/versions", "/api/patch/versions/1"),
    *("/api/sheet", "/api/sheet.csv", "/api/sequences"),
]
BEARER_OTHERS = [
    *("POST /api/reload", "POST /api/override", "DELETE /api/override", "PUT /api/patch"),
    *("POST /api/patch/confirm", "POST /api/patch/draft", "POST /api/patch/import"),
    *("GET /api/sequences/a", "PUT /api/sequences/a", "DELETE /api/sequences/a"),
    *("POST /api/playback", "DELETE /api/playback", "POST /api/recording"),
    *("DELETE /api/recording", "POST /api/scene", "PUT /api/master", "POST /api/boot"),
]
BASIC_READS = [
    *("/config.php", "/api/system/info", "/api/system/fppd/restart"),
    *(FILE + "ci-universes.json", OUTPUT + "co-pixelStrings", *NOT_DRIVEN),
]
BASIC_POSTS = [f"POST {p}" for p in (OUTPUT + "universeInputs", OUTPUT + "co-pixelStrings")]
BASIC_POSTS += [f"POST {path}" for path in NOT_DRIVEN]
BASIC_OTHERS = [*BASIC_POSTS, "PUT /api/settings/restartFlag"]

XLIGHTS = BASIC | {"Content-Type": "application/json"}
ANY_VERSION = BEARER | {"If-Match": "*"}
# The length is declared and no body is sent, so a later release may raise a limit.
HUGE = {"Content-Length": str(1 << 40)}
NO_OBJECT = [b"", "{}", "null", "[]", "7", '"text"', "{", b"\xff", {"no_such_key": 1}]
BAD_NAMES = [None, "", " ", 7, ["a"], "a/b", ".a", "a\n\tb", "a" * 201]


class Tour:
    """Collects what a checkout answers, by topic and then by case."""

    def __init__(self, checkout, folder):
        self.seen = {}
        self._checkout, self._folder = checkout, folder

    def take(self):
        (self._folder / "token").write_text(TOKEN + "\n")
        options = "--token-file", "../token", "--state-dir", "state", "--socket", "control"
        options += "--boot-request", "reboot"
        with self._checkout.bridge(self._folder / "a", PATCH, *options) as self._bridge:
            self._visit(self._reads, self._patch, self._access, self._drafts, self._imports)
            self._visit(self._override, self._master, self._reloads, self._xlights)
            self._visit(self._sequences, self._playback, self._console, self._recording)
            self._visit(self._scene, self._metrics, self._printed, self._confirm)
        with self._checkout.bridge(self._folder / "b", BROKEN, "--keep-going") as self._bridge:
            self._visit(self._no_token_or_patch)
        failing = self._checkout.bridge(self._folder / "c", FAILING, "--keep-going", token=TOKEN)
        with failing as self._bridge:
            self._visit(self._no_state_folder, self._failing_output)
        return self.seen

    def _visit(self, *topics):
        for topic in topics:
            self._cases = self.seen[topic.__name__[1:]] = {}
            topic()

    def _note(self, name, **facts):
        assert name not in self._cases, name
        self._cases[name] = facts

    def _ask(self, route, body=None, headers=BEARER, *, case=None, fields=True):
        """Sends a request, and notes the answer. A case is named by its body unless told."""
        answer = self._bridge.ask(route, body, headers)
        facts = {"status": answer.status}
        if kind := answer.headers["Content-Type"]:
            facts["type"] = kind
        if etag := answer.headers["ETag"]:
            facts["etag_is_quoted"] = bool(re.fullmatch(r'"[^"]+"', etag))
        if answer.status == 401:
            facts["challenge"] = answer.headers.get("WWW-Authenticate", "").partition(" ")[0]
        if disposition := answer.headers["Content-Disposition"]:
            facts["disposition"] = disposition.partition(";")[0]
        if answer.body and kind == "application/json" and (fields or answer.status >= 400):
            facts["fields"] = shape(answer.json())
        if case is None and body is not None:
            case = repr(body).replace("a" * 201, "201 letters")
        self._note(f"{route}: {case}" if case else route, **facts)
        return answer

    def _status(self, case, condition, meanwhile=lambda: None):
        """Notes the first status that meets the condition, and returns it."""
        status = self._bridge.status_when(condition, meanwhile)
        self._note(f"GET /api/status: {case}", fields=shape(status))
        return status

    def _bodies(self, route, good, after=lambda: None, **choices):
        """Sends bodies that are no object, then the good one with each key's choices in turn."""
        bodies = [good | {key: value} for key, values in choices.items() for value in values]
        for body in [*NO_OBJECT, good, good | {"no_such_key": 1}, *bodies]:
            if self._ask(route, body).status == 200:
                after()
        if self._ask(route, json.dumps(good).ljust(4096), case="4096 bytes").status == 200:
            after()
        self._ask(route, None, BEARER | HUGE, case="too large")

    def _reads(self):
        self._status("no source", lambda status: status["healthy"])
        for path in ("/", "/healthz", "/api/pixels", "/api/universes/1", "/api/universes/9"):
            self._ask(f"GET {path}")
        for path in ("/api/sheet", "/api/sequences", "/api/patch/versions", "/no-such-route"):
            self._ask(f"GET {path}")
        for query in ("chain=grid", "chain=grid&chain=strip", "chain=none"):
            chains = self._ask(f"GET /api/pixels?{query}").json().get("chains", [])
            self._note(f"the chains of ?{query}", value=[chain.get("name") for chain in chains])
        self._note("the sheet's columns", columns=_columns(self._ask("GET /api/sheet.csv").body))
        self._note("the text of /healthz", value=self._bridge.ask("GET /healthz").body.decode())
        # The names of the page's own files are its own business.
        page = self._bridge.ask("GET /").body.decode()
        files = re.findall(r'(?:src|href)="/?([\w/-]+\.(?:js|css|svg))"', page)
        answers = [self._bridge.ask(f"GET /{file}", headers={}) for file in files]
        kinds = sorted({f"{each.status} {each.headers['Content-Type']}" for each in answers})
        self._note("the files that the page names", value=kinds)

    def _patch(self):
        def put(case, text, etag, query=""):
            headers = BEARER | ({"If-Match": etag} if etag else {})
            return self._ask(f"PUT /api/patch{query}", text, headers, case=case)

        read = self._ask("GET /api/patch")
        first, changed = read.headers["ETag"], PATCH + "# changed\n"
        self._note("the patch is the file's text", value=read.body.decode() == PATCH)
        put("no If-Match", changed, None)
        put("a stale If-Match", changed, '"0"')
        put("a broken patch", BROKEN, first)
        put("not YAML", "chains: [", first)
        put("not UTF-8", b"\xff\x00\xff", first)
        put("empty", b"", first)
        self._ask("PUT /api/patch", None, ANY_VERSION | HUGE, case="too large")
        saved = put("good", changed, first)
        etags = [saved.headers["ETag"], saved.json().get("etag")]
        etags.append(self._bridge.ask("GET /api/patch").headers["ETag"])
        self._note("a save gives the next ETag", value=len(set(etags)) == 1 and first not in etags)
        put("the earlier ETag", PATCH, first)
        put("a list of ETags", changed, f'"0", {etags[0]}')
        put("any version", PATCH, "*", "?before_reboot")
        self._ask("GET /api/patch/versions")
        self._ask("GET /api/patch/versions/1")
        self._ask("GET /api/patch/versions/999")
        self._ask("POST /api/patch/confirm", case="nothing waits")
        self._ask("POST /api/boot", None, BEARER | {"If-Match": '"0"'}, case="a stale If-Match")
        self._ask("POST /api/boot", None, BEARER | {"If-Match": first}, case="its ETag")
        self._ask("POST /api/boot")
        self._note("a reboot is asked for", value=(self._bridge.folder / "reboot").exists())

    def _access(self):
        here = {"Origin": f"http://127.0.0.1:{self._bridge.port}"}
        elsewhere = {"Origin": "http://elsewhere.invalid"}

        def call(routes, **callers):
            for route, (who, headers) in itertools.product(routes, callers.items()):
                self._ask(route, None, headers, case=who.replace("_", " "), fields=False)

        call(_reads(OPEN_READS), no_token={}, bearer=BEARER, basic=BASIC)
        call(_reads(BEARER_READS), bearer=BEARER)
        call(
            _reads(BEARER_READS) + BEARER_OTHERS,
            no_token={},
            wrong_token={"Authorization": "Bearer wrong"},
            basic=BASIC,
            another_site=BEARER | elsewhere,
        )
        call(
            ["GET /api/patch", "DELETE /api/override"],
            its_own_site=BEARER | here,
            lower_case={"Authorization": f"bearer {TOKEN}"},
        )
        call(_reads(BASIC_READS), basic=BASIC)
        call(
            _reads(BASIC_READS) + BASIC_OTHERS,
            no_token={},
            wrong_token=basic("wrong"),
            bearer=BEARER,
            a_page=BASIC | here,
        )
        call(["GET /config.php"], a_fetch=BASIC | {"Sec-Fetch-Site": "same-origin"})

    def _drafts(self):
        route = "POST /api/patch/draft"
        for body in [*NO_OBJECT, {"text": None}, {"text": 7}, {"text": ["a"]}, {"edits": []}]:
            self._ask(route, body)
        texts = {"good": PATCH, "full": FULL_PATCH, "broken": BROKEN, "empty": "", "no YAML": "["}
        for case, text in texts.items():
            self._ask(route, {"text": text}, case=case)
        self._ask(route, {"text": PATCH, "more": 1}, case="an unknown key", fields=False)
        spare = {"chip": "ws2811", "output": "virtual", "pixels": 1, "universe": 7}
        for edits in (
            *([], None, {}, "set", [[]], [7], [["paint", ["name"], 1]], [["set", [], 1]]),
            [["set", "name", "a"]],
            [["set", ["name"]]],
            [["set", ["chains", 0, "pixels"], 50]],
            [["set", ["chains", 0, "pixels"], "many"]],
            [["set", ["chains", 0, "supply"], None]],
            [["set", ["chains", 9, "pixels"], 1]],
            [["insert", ["chains", 2], spare]],
            [["remove", ["chains", 1]]],
            [["remove", ["no_such_key"]]],
            [["move", ["chains", 0], 1]],
        ):
            self._ask(route, {"text": PATCH, "edits": edits}, case=f"edits {edits}", fields=False)
        self._ask(route, None, BEARER | HUGE, case="too large")

    def _imports(self):
        def post(case, *parts, fields=True):
            head = '--edge\r\nContent-Disposition: form-data; name="part"\r\n\r\n'
            body = "".join(f"{head}{part}\r\n" for part in parts) + "--edge--\r\n"
            headers = BEARER | {"Content-Type": "multipart/form-data; boundary=edge"}
            self._ask("POST /api/patch/import", body, headers, case=case, fields=fields)

        def layout(*controllers):
            models = "".join(
                f'<model name="{name}" DisplayAs="Single Line" StringType="RGB Nodes" parm1="1" '
                f'parm2="10" StartChannel="!{name}:1" Controller="{name}">'
                '<ControllerConnection Port="1" Protocol="ws2811"/></model>'
                for name in controllers
            )
            networks = "".join(
                f'<Controller Name="{name}"><network NetworkType="E131" ComPort="127.0.0.1" '
                f'BaudRate="{universe}" MaxChannels="510"/></Controller>'
                for universe, name in enumerate(controllers, 1)
            )
            return f"<Networks>{networks}</Networks>", f"<xrgb><models>{models}</models></xrgb>"

        asked = json.dumps({"text": PATCH})
        post("good", asked, *layout("pi"))
        post("the files swapped", asked, *reversed(layout("pi")), fields=False)
        post("two controllers", asked, *layout("pi", "other"))
        chosen = json.dumps({"text": PATCH, "controller": "other", "chip": "ws2812b"})
        post("one chosen", chosen, *layout("pi", "other"), fields=False)
        nulls = json.dumps({"text": "", "controller": None, "chip": None})
        post("nulls", nulls, *layout("pi"), fields=False)
        post("no files", asked)
        post("not XML", asked, "<", "<")
        post("no text", "{}", *layout("pi"))
        self._ask("POST /api/patch/import", {"text": ""}, case="not a form")

    def _override(self):
        route = "POST /api/override"
        self._bodies(
            route,
            {"pattern": "mark"},
            pattern=[
                *("red", "green", "blue", "white", "chase", "count", "locate", "blackout"),
                *("slot1", "slot2", "slot3", "slot4", "no-such-pattern", "RED", None, 7, ["red"]),
            ],
            chain=["strip", None, "none", "", 0, ["strip"]],
            level=[1, 0.5, None, 0, -1, 1.5, "1", True, float("nan")],
            seconds=[3600, 0.5, None, 0, -1, 3601, "1", True, float("inf")],
            pixel=[2, 2.0, 2.6, 0.4, 100_000, None, 0, -1, 100_001, "1", True],
        )
        # One of those was a Blackout. That a test ended it was a fault, which is not recorded.
        self._bridge.do("DELETE /api/override")
        for body in (
            {"pattern": "red", "chain": "strip", "seconds": 3600},
            {"pattern": "blackout"},
        ):
            self._bridge.do(route, body)
            status = self._status(body["pattern"], lambda status: status["override"])
            self._note(f"the states in {body['pattern']}", value=_states(status))
        self._ask("DELETE /api/override")
        self._ask("DELETE /api/override", case="again")

    def _master(self):
        levels = [0, 0.0, 1, None, -0.1, 1.1, 50, "0.5", "50%", True, [1], float("nan")]
        self._bodies("PUT /api/master", {"level": 0.5}, level=levels)
        self._note("the level", value=self._bridge.status().get("master_level"))

    def _reloads(self):
        def control(word, case):
            self._note(f"socket {word}: {case}", fields=shape(self._bridge.control(word)))

        self._ask("POST /api/reload")
        self._ask("POST /api/reload", "anything")
        self._ask("POST /api/reload", None, BEARER | HUGE, case="too large")
        control("reload", "good")
        control("status", "good")
        control("no-such-word", "refused")
        (self._bridge.folder / "patch.yaml").write_text(BROKEN)
        self._ask("POST /api/reload", case="a broken patch")
        self._ask("POST /api/boot", case="a broken patch")
        control("reload", "a broken patch")
        control("status", "a broken patch")
        self._status("a refusal", lambda status: status["reload_error"])
        (self._bridge.folder / "patch.yaml").write_text(PATCH)
        self._bridge.do("POST /api/reload")

    def _xlights(self):
        def upload(case):
            report = self._status(case, lambda status: status["xlights_upload"])["xlights_upload"]
            self._note(f"the result of {case}", value=report.get("result"))

        inputs, outputs = BASIC_POSTS[:2]
        for path in BASIC_READS:
            self._ask(f"GET {path}", None, BASIC)
        info = self._bridge.ask("GET /api/system/info", None, BASIC).json()
        self._note("what it says it is", value=[info.get("Platform"), info.get("Mode")])
        self._ask("GET /api/system/fppd/restart?quick=1", None, BASIC)
        self._ask("PUT /api/settings/restartFlag", "2", BASIC)
        string = {"description": "arch", "startChannel": 0, "pixelCount": 10, "groupCount": 0}
        string |= {"reverse": 0, "colorOrder": "RGB", "nullNodes": 0, "endNulls": 0, "zigZag": 0}
        string |= {"brightness": 100, "gamma": "1.0"}
        port = {"portNumber": 0, "protocol": "ws2811", "virtualStrings": [string]}
        ports = {"channelOutputs": [{"type": "DPIPixels", "enabled": 1, "outputs": [port]}]}
        run = {"id": 11, "universeCount": 1, "channelCount": 510, "startChannel": 1, "type": 1}
        run |= {"active": 1, "address": "", "description": "pi"}
        runs = {"channelInputs": [{"type": "universes", "enabled": 1, "universes": [run]}]}
        self._ask(inputs, runs, XLIGHTS, case="good")
        self._ask(outputs, ports, XLIGHTS, case="good")
        self._ask(inputs, runs, XLIGHTS, case="again")
        upload("an upload")
        # After any other change, the ports are described from the patch and not as posted.
        text = self._bridge.do("GET /api/patch").body + b"# changed\n"
        self._bridge.do("PUT /api/patch", text, ANY_VERSION)
        self._ask(f"GET {OUTPUT}co-pixelStrings", None, BASIC, case="with a port")
        for route in BASIC_POSTS:
            self._ask(route, "{}", BASIC | {"Content-Type": "text/plain"}, case="not JSON's type")
            self._ask(route, None, XLIGHTS | HUGE, case="too large")
            for body in (b"", "null", "{", {"channelOutputs": []}, {"channelOutputs": [7]}):
                self._ask(route, body, XLIGHTS)
        upload("a refused upload")
        self._bridge.do("PUT /api/patch", PATCH, ANY_VERSION)

    def _sequences(self):
        self._ask("POST /api/scene", {"name": "early"}, case="before any levels")
        one = "/api/sequences/show.fseq"
        self._ask(f"PUT {one}", _sequence(), case="good")
        self._ask(f"PUT {one}", _sequence(), case="it exists")
        self._ask(f"PUT {one}?replace", _sequence(), case="good")
        self._ask("PUT /api/sequences/no%20suffix", _sequence(), case="good")
        self._ask("PUT /api/sequences/.hidden", _sequence(), case="a bad name")
        self._ask("PUT /api/sequences/bad", "no sequence")
        self._ask("PUT /api/sequences/bad", b"")
        self._ask("PUT /api/sequences/bad", None, BEARER | HUGE, case="too large")
        self._note("a download is the upload", value=self._ask(f"GET {one}").body == _sequence())
        self._ask("GET /api/sequences/show")
        self._ask("GET /api/sequences/none")
        self._ask("GET /api/sequences")
        (self._bridge.folder / "state/sequences/bad.fseq").write_text("no sequence")
        self._ask("GET /api/sequences", case="with a bad file")
        self._ask("POST /api/playback", {"name": "bad"})
        for name in ("bad.fseq", "no%20suffix", "none", ".hidden"):
            self._ask(f"DELETE /api/sequences/{name}")

    def _playback(self):
        self._bodies(
            "POST /api/playback",
            {"name": "show"},
            name=["show.fseq", " show ", "none", *BAD_NAMES],
            loop=[True, False, None, 0, 1, "true"],
            first_channel=[1, 2.0, 2.5, None, 0, -1, 2**31 + 1, "1", True],
        )
        status = self._status(
            "playing",
            lambda status: status["following"] and status["playback"]["state"] != "waiting",
        )
        self._note("the states", value=[status["playback"]["state"], *_states(status)])
        self._ask("DELETE /api/playback")
        self._ask("DELETE /api/playback", case="again")
        alone = PATCH + "standalone: {play: show.fseq}\n"
        self._bridge.do("PUT /api/patch", alone, ANY_VERSION)
        for body in (b"", {}, {"name": None}):
            self._ask("POST /api/playback", body, case=f"standalone {body!r}")
        self._bridge.do("DELETE /api/playback")
        self._bridge.do("PUT /api/patch", PATCH, ANY_VERSION)

    def _console(self):
        inputs, numbers = self._bridge.status()["inputs"], itertools.count(1)

        def send():
            number, levels = next(numbers), b"\x80" * 512
            self._bridge.send(inputs["sacn"]["port"], packets.sacn(1, levels, number), b"noise")
            self._bridge.send(inputs["artnet"]["port"], packets.artdmx(2, levels))
            self._bridge.send(inputs["ddp"]["port"], packets.ddp(0, levels[:24]))

        def protocols(status):
            return [sorted(s["protocol"] for s in each["sources"]) for each in status["universes"]]

        def is_heard(status):
            counts = [len(each) for each in protocols(status)]
            return status["following"] and status["inputs"]["sacn"]["drops"] and counts == [2, 2]

        status = self._status("live", is_heard, send)
        self._note("the states", value=_states(status))
        self._note("the protocols", value=protocols(status))

    def _recording(self):
        route, ask = "POST /api/recording", self._bridge.ask

        def discard():
            ask("DELETE /api/recording")
            ask("DELETE /api/sequences/take")

        self._bodies(
            route,
            {"name": "take"},
            discard,
            name=["take.fseq", "show", *BAD_NAMES],
            seconds=[86400, 600.5, None, 0, 0.05, 86401, "1", True],
            step_ms=[10, 255, 25.5, None, 0, 9, 256, "25", True],
        )
        # This one may have ended by the time of its answer.
        self._ask(route, {"name": "take", "seconds": 0.1}, fields=False)
        discard()
        self._bridge.do(route, {"name": "take"})
        status = self._bridge.status_when(lambda status: status["recording"])
        self._note("the status's recording", fields=shape(status["recording"]))
        self._ask(route, {"name": "second"}, case="during another")
        self._ask("DELETE /api/sequences/take", case="while it is recorded")
        self._ask("DELETE /api/recording")
        self._ask("DELETE /api/recording", case="again")
        self._ask("GET /api/sequences")

    def _scene(self):
        def discard():
            self._bridge.ask("DELETE /api/sequences/look")

        names = ["look.fseq", "show", *BAD_NAMES]
        self._bodies("POST /api/scene", {"name": "look"}, discard, name=names)

    def _metrics(self):
        for family in text_string_to_metric_families(self._ask("GET /metrics").body.decode()):
            for name in dict.fromkeys(sample.name for sample in family.samples):
                labels = [sample.labels for sample in family.samples if sample.name == name]
                values = {f"{k}={v}" for each in labels for k, v in each.items() if k != "version"}
                names = sorted({key for each in labels for key in each})
                self._note(name, type=family.type, labels=names, includes=sorted(values))

    def _printed(self):
        def run(*arguments):
            result = self._checkout.run(self._bridge.folder, "-m", "bridge", *arguments)
            facts = {"exit": result.returncode}
            if result.stdout and "--json" in arguments:
                facts["fields"] = shape(json.loads(result.stdout))
            if "--csv" in arguments:
                facts["columns"] = _columns(result.stdout)
            self._note(" ".join(arguments), **facts)

        for name, text in {"full": FULL_PATCH, "hat": HAT_PATCH, "broken": BROKEN}.items():
            (self._bridge.folder / f"{name}.yaml").write_text(text)
            run("check", "--json", f"{name}.yaml")
        run("check", "--csv", "full.yaml")

    def _confirm(self):
        # A socket that is bound and does not listen keeps the port from others until it is used.
        with socket.socket() as holder:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
            port = holder.getsockname()[1]
            moved = PATCH.replace("127.0.0.1, port: 0", f"127.0.0.1, port: {port}")
            self._ask("PUT /api/patch", moved, ANY_VERSION, case="the page moves")
        self._bridge.port = port
        seconds = self._bridge.status().get("confirm_within_s")
        self._note("the status's confirm_within_s", fields=shape(seconds))
        self._ask("PUT /api/patch", moved, ANY_VERSION, case="another waits")
        self._ask("POST /api/patch/confirm")

    def _no_token_or_patch(self):
        for path in OPEN_READS:
            self._ask(f"GET {path}", None, {})
        self._note("the patch's source", value=self._bridge.status().get("patch_source"))
        for route in [f"GET {path}" for path in BEARER_READS] + BEARER_OTHERS:
            self._ask(route)
        for route in [f"GET {path}" for path in BASIC_READS] + BASIC_OTHERS:
            self._ask(route, None, XLIGHTS)

    def _no_state_folder(self):
        for path in ("/api/patch/versions", "/api/patch/versions/1", "/api/sequences"):
            self._ask(f"GET {path}")
        for route in ("POST /api/playback", "POST /api/recording", "POST /api/scene"):
            self._ask(route, {"name": "show"})
        self._ask("PUT /api/master", {"level": 0.5})
        self._ask("POST /api/boot")

    def _failing_output(self):
        status = self._status("a fault", lambda status: status["chains"][0]["fault"])
        self._note("the states", value=_states(status))
        self._ask("GET /healthz")


def _reads(paths):
    return [f"{method} {path}" for path in paths for method in ("GET", "HEAD")]


def _states(status):
    return [[chain["state"], (chain["trouble"] or {}).get("reason")] for chain in status["chains"]]


def _columns(text):
    return next(csv.reader(io.StringIO(text.decode())), [])


def _sequence():
    """An FSEQ 2.0 file of two frames of 1,024 channels, 50 ms each."""
    sizes = (1024).to_bytes(4, "little") + (2).to_bytes(4, "little")
    return (b"PSEQ\x20\0\0\x02\x20\0" + sizes + b"\x32").ljust(32, b"\0") + b"\xff" * 2048
