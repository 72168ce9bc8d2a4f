"""Snapshots of a running bridge, as plain data for the page, the API and the metrics."""

import time
from dataclasses import asdict

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import NEVER, Protocol

from .. import __version__
from ..config.problems import Refused
from ..patch.sheet import Json
from ..pipeline.chain import Chain
from ..pipeline.pipeline import Pipeline
from .health import Trouble, TroubleReason, trouble_of
from .hints import pipeline_hints
from .service import Service


def snapshot(bridge: Service) -> Json:
    pipeline, now = bridge.pipeline, time.monotonic()
    troubles = {chain: _trouble(chain, bridge, now) for chain in pipeline.chains}
    hints = [
        *bridge.faults(),
        *pipeline_hints(pipeline, troubles, bridge.network_changes.recent_drops(now), now),
    ]
    if lit := bridge.outputs.left_lit():
        hints.append(
            f"LEDs that {', '.join(lit)} no longer has may still be lit, and count against its "
            "limits. Switch their power off and on, then restart pixelbridge."
        )
    if bridge.sensors.under_voltage:
        hints.append(
            "The Pi has seen under-voltage. Give it its own 5.1 V supply and a short cable."
        )
    if bridge.network_changes.is_overrun(now):
        hints.append("Packets came faster than they were read. Send this Pi fewer universes.")
    chains = {
        chain: chain_status(chain, bridge, now) | _health(chain, trouble)
        for chain, trouble in troubles.items()
    }
    return {
        "name": pipeline.plan.name,
        "version": __version__,
        "uptime_s": round(now - bridge.started, 1),
        "healthy": is_healthy(bridge),
        "following": bool(troubles) and not any(troubles.values()),
        "patch_source": bridge.keeper.origin,
        "patch_digest": bridge.keeper.running.digest,
        "machine": {
            "model": bridge.host.model or None,
            "addresses": [
                a for i in bridge.listener.interfaces for a in i.addresses if i.name != "lo"
            ],
            "temperature_c": bridge.sensors.celsius,
            "under_voltage": bridge.sensors.under_voltage,
        },
        "faults": bridge.faults(),
        "hints": hints,
        "warnings": bridge.warnings,
        "reload_error": str(bridge.refusal) if bridge.refusal else None,
        "reload_problems": refusal_json(bridge.refusal)["problems"] if bridge.refusal else [],
        "reloads": {result: bridge.reloads[result] for result in ("applied", "refused")},
        "override": _override(pipeline, now),
        "master": pipeline.master.level if pipeline.plan.patch.master else None,
        **bridge.playback.status(),
        "inputs": _inputs(bridge),
        "chains": list(chains.values()),
        "supplies": [
            {
                "name": supply.name,
                "max_current_ma": supply.limit_ma,
                "current_ma": round(supply.former_ma)
                + sum(chains[chain]["current_ma"] for chain in supply.chains),
            }
            for supply in pipeline.supplies
        ],
        "universes": [
            _universe(pipeline.receiver.universes[n], pipeline, now)
            for n in pipeline.plan.layout.universes
        ],
    }


def is_healthy(bridge: Service) -> bool:
    outputs, now = bridge.outputs, time.monotonic()
    failing = any(outputs.fault_of(writer) or writer.is_stalled(now) for writer in outputs.writers)
    return bool(outputs.writers) and not failing


def refusal_json(refusal: Refused) -> Json:
    return {"error": str(refusal), "problems": [asdict(problem) for problem in refusal.problems]}


def chain_status(chain: Chain, bridge: Service, now: float) -> Json:
    pipeline, plan, transfer = bridge.pipeline, chain.plan, chain.transfer
    writer = bridge.outputs.writer_of(transfer)
    if fault := bridge.outputs.fault_of(writer):
        state = "fault"
    elif pipeline.override and pipeline.override.chain in (None, plan.name):
        state = "override"
    elif not chain.presence.heard:
        state = "waiting"
    else:
        state = "lost" if chain.presence.loss_at() <= now else "live"
    return {
        "name": plan.name,
        "chip": plan.chip.name,
        "output": writer.output.title_of(chain.lane),
        "leds": plan.leds,
        "universes": plan.universes,
        "state": state,
        "on_loss": plan.settings.on_loss.action,
        "fps": round(transfer.fps, 1),
        "top_fps": round(1 / transfer.interval, 1),
        "frames": transfer.frames,
        "frames_replaced": transfer.replaced[chain.lane],
        "current_ma": round(chain.frame.exact_ma),
        "max_current_ma": plan.settings.max_current_ma,
        "supply": plan.settings.supply,
        "limited": chain.limited,
        "fault": str(fault) if fault else None,
        "unsafe": bool(fault and fault.unsafe),
        "failures": writer.failures,
    }


def _trouble(chain: Chain, bridge: Service, now: float) -> Trouble | None:
    writer = bridge.outputs.writer_of(chain.transfer)
    if bridge.outputs.fault_of(writer) or writer.is_stalled(now):
        return Trouble(TroubleReason.FAULT)
    return trouble_of(chain, bridge.pipeline, now)


def _health(chain: Chain, trouble: Trouble | None) -> Json:
    return {
        "following": trouble is None,
        "partial": bool(trouble and trouble.is_partial),
        "trouble": trouble
        and {
            "reason": trouble.why.value,
            "universes": trouble.universes,
            "text": trouble.text([chain.plan.name]),
        },
    }


def _override(pipeline: Pipeline, now: float) -> Json | None:
    if (override := pipeline.override) is None:
        return None
    left = None if override.until == NEVER else max(0, round(override.until - now))
    return {"pattern": override.pattern, "chain": override.chain, "seconds_left": left}


def _inputs(bridge: Service) -> Json:
    reader, ledger = bridge.reader, bridge.receiver.ledger
    ports, overruns = bridge.listener.port_numbers(), bridge.listener.kernel_drops()
    return {
        protocol.value: {
            "port": ports.get(protocol),
            "packets": reader.packets[protocol],
            "kernel_drops": overruns[protocol],
            "drops": {why.value: n for (of, why), n in ledger.drops.items() if of == protocol},
            "tolerated": {q.value: n for (of, q), n in ledger.tolerated.items() if of == protocol},
        }
        for protocol in Protocol
    }


def _universe(universe: Universe, pipeline: Pipeline, now: float) -> Json:
    return {
        "universe": universe.number,
        "sources": [_source(stream, universe, pipeline, now) for stream in universe.streams],
        "drops": {why.value: count for why, count in universe.drops.items()},
    }


def _source(stream: Stream, universe: Universe, pipeline: Pipeline, now: float) -> Json:
    source, standing = stream.sender.source, universe.standing(stream)
    stream.measure_rate(now)
    return {
        "name": stream.name,
        "address": source.address,
        "protocol": source.kind.name,
        "cid": source.cid.hex() or None,
        "priority": standing.priority,
        "per_address_priority": standing.per_address,
        "rate": round(stream.rate, 1),
        "packets": stream.packets,
        "silent_s": round(now - stream.last_seen, 1),
        "winning": standing.winning,
        "tolerated": {quirk.value: count for quirk, count in stream.quirks.items()},
        "sync": pipeline.receiver.sync_state(stream),
    }
