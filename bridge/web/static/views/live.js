// Live: what is wrong, what each chain shows, and what has happened lately.

import { send } from "../core/api.js";
import { actionButton, badge, card, choice, counted, plainButton } from "../core/controls.js";
import { el } from "../core/dom.js";
import { icon } from "../core/icons.js";
import { slider } from "../core/slider.js";
import { setState, state } from "../core/store.js";
import { wasJustTouched } from "../core/touch.js";
import { releaseZone } from "./lights.js";
import { noticeCard } from "./notices.js";
import { chainPicture } from "./picture.js";
import { sourcesCard } from "./sources.js";

/** @typedef {import("../core/store.js").Api} Api */

const MOST_OPEN_AT_FIRST = 3;
const TESTS = [
  ["red", "Red"], ["green", "Green"], ["blue", "Blue"], ["white", "White"],
  ["slot1", "Slot 1"], ["slot2", "Slot 2"], ["slot3", "Slot 3"], ["slot4", "Slot 4"],
  ["chase", "Chase"], ["count", "Count"], ["locate", "Locate"],
];

// What this user has chosen to look at. The bridge knows none of it.
const chosen = {
  /** @type {Map<string, boolean>} */
  openChains: new Map(),
  /** @type {string[]} */
  order: [],
  testChain: "",
  testLevel: "0.25",
};

/** @param {Partial<typeof chosen>} changes */
function choose(changes) {
  Object.assign(chosen, changes);
  setState();
}

/** @param {Api["Overview"]} overview */
export function liveView(overview) {
  return [
    el("div.column", null, noticeCard(overview), chainsCard(overview)),
    el("div.column", null, testCard(overview), eventsCard(overview.events), sourcesCard(overview), bridgeCard(overview)),
  ];
}

/** @param {Api["Overview"]} overview */
function chainsCard({ chains, supplies, master_level: masterLevel }) {
  return card("Chains",
    slider({
      id: "master", label: "Master", value: Math.round(masterLevel * 100), words: value => `${value}%`,
      send: value => send("PUT", "api/master", { json: { level: value / 100, is_moving: true } }),
    }),
    el("ul.rows", { id: "chains" }, inSteadyOrder(chains).map(chain => chainRow(chain, chains.length))),
    supplies.map(text => el("p.quiet", null, text)));
}

/**
 * The bridge puts chains in trouble first. That waits while a finger may be aiming at one.
 * @param {Api["ChainRow"][]} chains
 */
function inSteadyOrder(chains) {
  const places = new Map(chosen.order.map((name, place) => [name, place]));
  if (wasJustTouched() && chains.every(chain => places.has(chain.name))) {
    return [...chains].sort((a, b) => Number(places.get(a.name)) - Number(places.get(b.name)));
  }
  chosen.order = chains.map(chain => chain.name);
  return chains;
}

/**
 * @param {Api["ChainRow"]} chain
 * @param {number} count How many chains there are.
 */
function chainRow(chain, count) {
  const isOpen = chosen.openChains.get(chain.name) ?? count <= MOST_OPEN_AT_FIRST;
  const toggle = () => choose({ openChains: chosen.openChains.set(chain.name, !isOpen) });
  return el("li.chain", { key: chain.name },
    plainButton([
      el("span.name", null, chain.name),
      badge(chain.state),
      el("span.quiet.one-line", null, chain.is_limited && el("span.warn", null, "Limited · "), chain.shows),
      icon("next"),
    ], toggle, { class: "chain-head", "aria-expanded": String(isOpen) }),
    isOpen && el("div.stack.chain-detail", null,
      chain.is_sent ? chainPicture(chain.name) : el("p.bad", null, "The LEDs may be dark, or stuck on an old frame."),
      el("p.figures", null, chain.figures),
      el("p.quiet", null, chain.about),
      chain.trouble && el("p.warn", null, chain.trouble),
      chain.has_look && actionButton("Clear its look", () => releaseZone(chain.name))));
}

/** @param {Api["Overview"]} overview */
function testCard({ chains, overrides, control }) {
  const names = chains.map(chain => chain.name).sort((a, b) => a.localeCompare(b, undefined, { numeric: true }));
  const chain = names.includes(chosen.testChain) ? chosen.testChain : "";
  /** @param {string} pattern */
  const start = pattern => send("POST", "api/override", { json: { pattern, chain: chain || null, level: Number(chosen.testLevel) } });
  return card("Test",
    !control && el("p.quiet", null, "Control is off, because no token is set on the bridge."),
    el("div.fields", null,
      choice("Chain to test", [["", "All chains"], ...names.map(name => /** @type {[string, string]} */ ([name, name]))],
        chain, testChain => choose({ testChain })),
      choice("Test level", [["0.05", "5%"], ["0.25", "25%"], ["1", "100%"]], chosen.testLevel, testLevel => choose({ testLevel }))),
    el("div.keys", null, TESTS.map(([pattern, text]) => actionButton(text, () => start(pattern),
      { "aria-pressed": String(overrides.some(each => each.pattern === pattern)) }))));
}

/** @param {Api["RecentEvent"][]} events */
function eventsCard(events) {
  return card("Recent events", el("ol.events", { id: "events", tabindex: 0, "aria-label": "Recent events" },
    events.length ? events.map(eventRow) : el("li.quiet", null, "Nothing has happened since the bridge started.")));
}

/** @param {Api["RecentEvent"]} event */
function eventRow(event) {
  const estimate = state.updatedAt - event.age_s * 1000;
  // The Pi's clock may not be set. It is used if it agrees, since it does not vary with the link.
  const at = new Date(Math.abs(event.at * 1000 - estimate) < 10000 ? event.at * 1000 : estimate);
  const isToday = at.toDateString() === new Date().toDateString();
  const time = at.toLocaleString([], isToday ? { timeStyle: "medium" } : { dateStyle: "short", timeStyle: "short" });
  return el("li", { key: event.number }, el("time.quiet", null, time), el("span", { class: event.tone }, event.text));
}

/** @param {Api["Overview"]} overview */
function bridgeCard({ machine, warnings }) {
  return card("Bridge",
    el("p.quiet", { id: "machine" }, machine.join(" · ")),
    actionButton("Reload the patch file", () => send("POST", "api/reload", { seconds: 30 }).then(() => "The patch was reloaded.")),
    warnings.length > 0 && el("details", null, el("summary.warn", null, counted(warnings.length, "warning")),
      el("ul.bullets", null, warnings.map(text => el("li", null, text)))));
}
