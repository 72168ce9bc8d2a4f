"""Snapshots of a running bridge, as plain data for the page, the API and the metrics."""

import time

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import NEVER, Protocol

from . import __version__
from .hints import show_hints
from .patch.sheet import Json
from .scheduler.writer import Writer
from .service import RECENT, Bridge
from .show.chain import Chain
from .show.show import Show


def snapshot(bridge: Bridge) -> Json:
    show, now = bridge.show, time.monotonic()
    hints = [*bridge.pump.listener.problems, *show_hints(show, bridge.recent_drops(now))]
    if now - bridge.overrun_at < RECENT:
        hints.append("Packets came faster than they were read. Send this Pi fewer universes.")
    chains = {chain: chain_status(chain, show, now) for chain in show.chains}
    return {
        "name": show.plan.name,
        "version": __version__,
        "uptime_s": round(now - bridge.started, 1),
        "healthy": is_healthy(bridge),
        "hints": hints,
        "warnings": bridge.warnings,
        "reload_error": bridge.reload_error,
        "reloads": {result: bridge.reloads[result] for result in ("applied", "refused")},
        "override": _override(show, now),
        "master": show.master if show.plan.patch.master else None,
        "inputs": _inputs(bridge),
        "chains": list(chains.values()),
        "supplies": [
            {
                "name": supply.name,
                "max_current_ma": supply.limit_ma,
                "current_ma": sum(chains[chain]["current_ma"] for chain in supply.chains),
            }
            for supply in show.supplies
        ],
        "universes": [
            _universe(show.receiver.universes[n], show, now) for n in show.plan.layout.universes
        ],
    }


def is_healthy(bridge: Bridge) -> bool:
    now = time.monotonic()
    return not any(writer.fault or writer.is_stalled(now) for writer in bridge.rig.writers)


def chain_status(chain: Chain, show: Show, now: float) -> Json:
    plan, writer = chain.plan, chain.line
    assert isinstance(writer, Writer)
    if writer.fault:
        state = "fault"
    elif show.override and show.override.chain in (None, plan.name):
        state = "override"
    elif not chain.heard:
        state = "waiting"
    else:
        state = "lost" if chain.loss_at() <= now else "live"
    return {
        "name": plan.name,
        "chip": plan.chip.name,
        "output": writer.line.output.title,
        "leds": plan.leds,
        "universes": plan.universes,
        "state": state,
        "on_loss": plan.settings.on_loss.action,
        "fps": round(writer.fps, 1),
        "top_fps": round(1 / writer.pacer.interval, 1),
        "frames": writer.pacer.frames,
        "frames_replaced": writer.pacer.replaced[chain.lane],
        "current_ma": round(plan.idle_ma + chain.draw_ma(chain.frame)),
        "max_current_ma": plan.settings.max_current_ma,
        "supply": plan.settings.supply,
        "limited": chain.limited,
        "fault": writer.fault,
        "failures": writer.failures,
    }


def _override(show: Show, now: float) -> Json | None:
    if (override := show.override) is None:
        return None
    left = None if override.until == NEVER else max(0, round(override.until - now))
    return {"pattern": override.pattern, "chain": override.chain, "seconds_left": left}


def _inputs(bridge: Bridge) -> Json:
    pump, drops = bridge.pump, bridge.show.receiver.ledger.drops
    ports, overruns = pump.listener.port_numbers(), pump.listener.kernel_drops()
    return {
        protocol.value: {
            "port": ports.get(protocol),
            "packets": pump.packets[protocol],
            "kernel_drops": overruns[protocol],
            "drops": {why.value: count for (of, why), count in drops.items() if of == protocol},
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
        "sync": show.receiver.sync_state(stream),
    }
