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
from ..pipeline.pipeline import Show
from .health import Trouble, Why, trouble_of
from .hints import show_hints
from .service import Bridge


def snapshot(bridge: Bridge) -> Json:
    show, now = bridge.show, time.monotonic()
    troubles = {chain: _trouble(chain, bridge, now) for chain in show.chains}
    hints = [*bridge.faults(), *show_hints(show, troubles, bridge.news.recent_drops(now), now)]
    if lit := bridge.rig.left_lit():
        hints.append(
            f"LEDs that {', '.join(lit)} no longer has may still be lit, and count against its "
            "limits. Switch their power off and on, then restart pixelbridge."
        )
    if bridge.vitals.under_voltage:
        hints.append(
            "The Pi has seen under-voltage. Give it its own 5.1 V supply and a short cable."
        )
    if bridge.news.is_overrun(now):
        hints.append("Packets came faster than they were read. Send this Pi fewer universes.")
    chains = {
        chain: chain_status(chain, bridge, now) | _health(chain, trouble)
        for chain, trouble in troubles.items()
    }
    return {
        "name": show.plan.name,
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
            "temperature_c": bridge.vitals.celsius,
            "under_voltage": bridge.vitals.under_voltage,
        },
        "faults": bridge.faults(),
        "hints": hints,
        "warnings": bridge.warnings,
        "reload_error": str(bridge.refusal) if bridge.refusal else None,
        "reload_problems": refusal_json(bridge.refusal)["problems"] if bridge.refusal else [],
        "reloads": {result: bridge.reloads[result] for result in ("applied", "refused")},
        "override": _override(show, now),
        "master": show.master.level if show.plan.patch.master else None,
        **bridge.deck.status(),
        "inputs": _inputs(bridge),
        "chains": list(chains.values()),
        "supplies": [
            {
                "name": supply.name,
                "max_current_ma": supply.limit_ma,
                "current_ma": round(supply.former_ma)
                + sum(chains[chain]["current_ma"] for chain in supply.chains),
            }
            for supply in show.supplies
        ],
        "universes": [
            _universe(show.receiver.universes[n], show, now) for n in show.plan.layout.universes
        ],
    }


def is_healthy(bridge: Bridge) -> bool:
    rig, now = bridge.rig, time.monotonic()
    failing = any(rig.fault_of(writer) or writer.is_stalled(now) for writer in rig.writers)
    return bool(rig.writers) and not failing


def refusal_json(refusal: Refused) -> Json:
    return {"error": str(refusal), "problems": [asdict(problem) for problem in refusal.problems]}


def chain_status(chain: Chain, bridge: Bridge, now: float) -> Json:
    show, plan, transfer = bridge.show, chain.plan, chain.transfer
    writer = bridge.rig.writer_of(transfer)
    if fault := bridge.rig.fault_of(writer):
        state = "fault"
    elif show.override and show.override.chain in (None, plan.name):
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


def _trouble(chain: Chain, bridge: Bridge, now: float) -> Trouble | None:
    writer = bridge.rig.writer_of(chain.transfer)
    if bridge.rig.fault_of(writer) or writer.is_stalled(now):
        return Trouble(Why.FAULT)
    return trouble_of(chain, bridge.show, now)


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


def _override(show: Show, now: float) -> Json | None:
    if (override := show.override) is None:
        return None
    left = None if override.until == NEVER else max(0, round(override.until - now))
    return {"pattern": override.pattern, "chain": override.chain, "seconds_left": left}


def _inputs(bridge: Bridge) -> Json:
    pump, ledger = bridge.pump, bridge.receiver.ledger
    ports, overruns = bridge.listener.port_numbers(), bridge.listener.kernel_drops()
    return {
        protocol.value: {
            "port": ports.get(protocol),
            "packets": pump.packets[protocol],
            "kernel_drops": overruns[protocol],
            "drops": {why.value: n for (of, why), n in ledger.drops.items() if of == protocol},
            "tolerated": {q.value: n for (of, q), n in ledger.tolerated.items() if of == protocol},
        }
        for protocol in Protocol
    }


def _universe(universe: Universe, show: Show, now: float) -> Json:
    return {
        "universe": universe.number,
        "sources": [_source(stream, universe, show, now) for stream in universe.streams],
        "drops": {why.value: count for why, count in universe.drops.items()},
    }


def _source(stream: Stream, universe: Universe, show: Show, now: float) -> Json:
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
        "sync": show.receiver.sync_state(stream),
    }
