"""A status snapshot in Prometheus form. Labels come from the patch, never from the network."""

from collections.abc import Iterator, Mapping
from itertools import product

from prometheus_client import generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from universes.terms import Drop, Quirk

from ..patch.sheet import Json
from ..service.health import TroubleReason

_CHAIN_GAUGES = (
    ("chain_frames_per_second", "Frames sent in the last second.", lambda c: c["fps"]),
    ("chain_current_amperes", "Estimated current.", lambda c: c["current_ma"] / 1000),
    ("chain_limited", "1 while a current limit dims the chain.", lambda c: c["limited"]),
    ("chain_fault", "1 while the output is failing.", lambda c: bool(c["fault"])),
    ("chain_live", "1 while the chain shows live data.", lambda c: c["state"] == "live"),
    ("chain_following", "1 while every pixel follows a live source.", lambda c: c["following"]),
    ("chain_partial", "1 while only some pixels have data.", lambda c: c["partial"]),
)
_CHAIN_COUNTERS = (
    ("chain_frames", "Frames sent.", "frames"),
    ("chain_frames_replaced", "Frames replaced before the wire was free.", "frames_replaced"),
    ("chain_failures", "Times that the output failed or hung.", "failures"),
)


class _Snapshot(Collector):
    def __init__(self, status: Json) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        chains, inputs = status["chains"], status["inputs"]
        yield _gauge("build_info", "The release.", "version", {status["version"]: 1})
        yield GaugeMetricFamily("pixelbridge_uptime_seconds", "Time running.", status["uptime_s"])
        yield GaugeMetricFamily(
            "pixelbridge_override", "1 while the console is overridden.", bool(status["override"])
        )
        yield GaugeMetricFamily(
            "pixelbridge_patch_fallback",
            "1 while the patch file is bad, and the last good one or none is running.",
            status["patch_source"] != "file",
        )
        playing = bool(status["playback"]) and status["playback"]["state"] == "playing"
        yield GaugeMetricFamily("pixelbridge_playing", "1 while a sequence plays.", playing)
        yield GaugeMetricFamily("pixelbridge_master_level", "From 0 to 1.", status["master_level"])
        yield _counter("reloads", "Reloads of the patch.", "result", status["reloads"])
        for name, text, key in (
            ("packets", "Packets read.", "packets"),
            ("kernel_drops", "Packets lost in the receive buffer.", "kernel_drops"),
        ):
            yield _counter(name, text, "protocol", {p: each[key] for p, each in inputs.items()})
        for name, text, reasons in (
            ("drops", "Packets that reached no pixel.", list(Drop)),
            ("tolerated", "Senders' faults that were put up with.", list(Quirk)),
        ):
            counts = CounterMetricFamily(f"pixelbridge_{name}", text, labels=["protocol", "reason"])
            for protocol, each in inputs.items():
                for reason in map(str, reasons):
                    counts.add_metric([protocol, reason], each[name].get(reason, 0))
            yield counts
        troubles = GaugeMetricFamily(
            "pixelbridge_chain_trouble", "Why a chain is not following.", labels=["chain", "reason"]
        )
        for chain, why in product(chains, TroubleReason):
            holds = bool(chain["trouble"]) and chain["trouble"]["reason"] == why
            troubles.add_metric([chain["name"], why.value], holds)
        yield troubles
        for name, text, read in _CHAIN_GAUGES:
            yield _gauge(name, text, "chain", {chain["name"]: read(chain) for chain in chains})
        for name, text, key in _CHAIN_COUNTERS:
            yield _counter(name, text, "chain", {chain["name"]: chain[key] for chain in chains})
        currents = {supply["name"]: supply["current_ma"] / 1000 for supply in status["supplies"]}
        yield _gauge("supply_current_amperes", "Estimated current.", "supply", currents)
        sources = {str(each["universe"]): len(each["sources"]) for each in status["universes"]}
        yield _gauge("universe_sources", "Live sources.", "universe", sources)


def _gauge(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _fill(GaugeMetricFamily(f"pixelbridge_{name}", text, labels=[label]), values)


def _counter(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _fill(CounterMetricFamily(f"pixelbridge_{name}", text, labels=[label]), values)


def _fill(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], float(value))
    return family


def exposition(status: Json) -> bytes:
    return generate_latest(_Snapshot(status))
