"""The status as Prometheus metrics. Labels come from the patch, never from the network."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product

from prometheus_client import generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from universes.terms import Drop, Protocol, Quirk

from ..service.health import TroubleReason
from ..service.status import ChainStatus, InputStatus, Status, UniverseStatus

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# A name, its help text, and how to read it from a chain's status.
_ChainMetric = tuple[str, str, Callable[[ChainStatus], float]]

_CHAIN_GAUGES: tuple[_ChainMetric, ...] = (
    ("chain_frames_per_second", "Frames sent in the last second.", lambda c: c["fps"]),
    ("chain_current_amperes", "Estimated current.", lambda c: c["current_ma"] / 1000),
    ("chain_limited", "1 while a current limit dims the chain.", lambda c: c["limited"]),
    ("chain_fault", "1 while the output is failing.", lambda c: bool(c["fault"])),
    ("chain_live", "1 while the chain shows live data.", lambda c: c["state"] == "live"),
    ("chain_following", "1 while every pixel follows a live source.", lambda c: c["following"]),
    ("chain_partial", "1 while only some pixels have data.", lambda c: c["partial"]),
)
_CHAIN_COUNTERS: tuple[_ChainMetric, ...] = (
    ("chain_frames", "Frames sent.", lambda c: c["frames"]),
    (
        "chain_frames_replaced",
        "Frames replaced before the wire was free.",
        lambda c: c["frames_replaced"],
    ),
    ("chain_failures", "Times that the output failed or hung.", lambda c: c["failures"]),
)


class _StatusCollector(Collector):
    """Gives one status to the Prometheus client."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield from _bridge_metrics(status)
        yield from _input_metrics(status["inputs"])
        yield from _chain_metrics(status["chains"])
        currents = {supply["name"]: supply["current_ma"] / 1000 for supply in status["supplies"]}
        yield _gauge("supply_current_amperes", "Estimated current.", "supply", currents)
        sources = {str(each["universe"]): len(each["sources"]) for each in status["universes"]}
        yield _gauge("universe_sources", "Live sources.", "universe", sources)
        yield from _link_metrics(status["universes"])


def _bridge_metrics(status: Status) -> Iterator[Metric]:
    yield _gauge("build_info", "The release.", "version", {status["version"]: 1})
    playback, reloads = status["playback"], status["reloads"]
    for name, text, value in (
        ("uptime_seconds", "Time running.", status["uptime_s"]),
        ("override", "1 while the console is overridden.", bool(status["override"])),
        (
            "patch_fallback",
            "1 while the patch file is bad, and the last good one or none is running.",
            status["patch_source"] != "file",
        ),
        (
            "playing",
            "1 while a sequence plays.",
            playback is not None and playback["state"] == "playing",
        ),
        ("c_kernels", "1 if the C kernels are in use.", status["load"]["kernels"] == "c"),
        ("master_level", "From 0 to 1.", status["master_level"]),
    ):
        yield GaugeMetricFamily(f"pixelbridge_{name}", text, value)
    load = status["load"]
    if load["headroom"] is not None:
        text = "The share of one core that is left."
        yield GaugeMetricFamily("pixelbridge_headroom_ratio", text, load["headroom"])
    text = "Scans of the dpi chains that a frame was too late for."
    yield CounterMetricFamily("pixelbridge_missed_scans", text, load["missed_scans"])
    results = {"applied": reloads["applied"], "refused": reloads["refused"]}
    yield _counter("reloads", "Reloads of the patch.", "result", results)


def _input_metrics(inputs: Mapping[str, InputStatus]) -> Iterator[Metric]:
    packets = {protocol: each["packets"] for protocol, each in inputs.items()}
    yield _counter("packets", "Packets read.", "protocol", packets)
    lost = {protocol: each["kernel_drops"] for protocol, each in inputs.items()}
    yield _counter("kernel_drops", "Packets lost in the receive buffer.", "protocol", lost)
    drops = {protocol: each["drops"] for protocol, each in inputs.items()}
    yield _by_reason("drops", "Packets that reached no pixel.", list(map(str, Drop)), drops)
    quirks = {protocol: each["tolerated"] for protocol, each in inputs.items()}
    yield _by_reason(
        "tolerated", "Senders' faults that were ignored.", list(map(str, Quirk)), quirks
    )


def _link_metrics(universes: list[UniverseStatus]) -> Iterator[Metric]:
    """Sum the live sources' link quality by protocol. It falls when a source leaves."""
    sources = [source for universe in universes for source in universe["sources"]]
    packets = GaugeMetricFamily(
        "pixelbridge_link_packets", "Packets that were of no use.", labels=["protocol", "reason"]
    )
    gaps = {}
    for protocol in map(str, Protocol):
        links = [source["link"] for source in sources if source["protocol"] == protocol]
        packets.add_metric([protocol, "lost"], sum(link["lost"] for link in links))
        packets.add_metric([protocol, "late"], sum(link["late"] for link in links))
        packets.add_metric([protocol, "reordered"], sum(link["reordered"] for link in links))
        gaps[protocol] = max((link["longest_gap_s"] for link in links), default=0.0)
    yield packets
    yield _gauge("link_longest_gap_seconds", "The longest wait that they caused.", "protocol", gaps)


def _chain_metrics(chains: list[ChainStatus]) -> Iterator[Metric]:
    troubles = GaugeMetricFamily(
        "pixelbridge_chain_trouble", "Why a chain is not following.", labels=["chain", "reason"]
    )
    for chain, reason in product(chains, TroubleReason):
        trouble = chain["trouble"]
        applies = trouble is not None and trouble["reason"] == reason
        troubles.add_metric([chain["name"], reason.value], applies)
    yield troubles
    for name, text, read in _CHAIN_GAUGES:
        yield _gauge(name, text, "chain", {chain["name"]: read(chain) for chain in chains})
    for name, text, read in _CHAIN_COUNTERS:
        yield _counter(name, text, "chain", {chain["name"]: read(chain) for chain in chains})


def _by_reason(
    name: str, text: str, reasons: list[str], counts: Mapping[str, Mapping[str, int]]
) -> Metric:
    """Count by protocol and reason. Every pair is present, so that no series appears later."""
    family = CounterMetricFamily(f"pixelbridge_{name}", text, labels=["protocol", "reason"])
    for protocol, reason in product(counts, reasons):
        family.add_metric([protocol, reason], counts[protocol].get(reason, 0))
    return family


def _gauge(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _fill(GaugeMetricFamily(f"pixelbridge_{name}", text, labels=[label]), values)


def _counter(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _fill(CounterMetricFamily(f"pixelbridge_{name}", text, labels=[label]), values)


def _fill(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], float(value))
    return family


def exposition(status: Status) -> bytes:
    return generate_latest(_StatusCollector(status))
