// The Pi's name, addresses, Wi-Fi and hotspot. A change is tried first, and kept from the new address.

import { ask } from "../core/api.js";
import { actionButton, card, plainButton } from "../core/controls.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { linkTo } from "../core/token.js";
import { clockCard } from "./clock.js";
import { readSystem, withSystem } from "./system.js";

/** @typedef {import("../core/store.js").Api} Api */
/** @typedef {import("../core/dom.js").Props} Props */
/** @typedef {Event & {currentTarget: HTMLInputElement}} InputEvent */

const KINDS = { dhcp: "from DHCP", fixed: "fixed", artnet: "for Art-Net", "link-local": "for a laptop on a bare cable", hotspot: "the hotspot" };

/**
 * What has been typed, by key. Only this is sent.
 * @type {Record<string, string | boolean | null>}
 */
let typed = {};
/** @type {Record<string, unknown>} */
let saved = {};
/** @type {string[]} */
let newHosts = [];

export function networkScreen() {
  const proposed = sessionStorage.getItem("proposed-network");
  if (proposed) {
    typed = JSON.parse(proposed);
    sessionStorage.removeItem("proposed-network");
  }
  return withSystem("Network", facts => {
    saved = facts.network ?? { name: facts.name, artnet_address: true, hotspot: true };
    const isOnTrial = state.update?.overview.system?.network_confirm_within_s !== null;
    return [isOnTrial && trialCard(), addressesCard(facts), !isOnTrial && settingsCards(facts), clockCard(facts)];
  });
}

/** @param {Api["SystemFacts"]} facts */
function addressesCard({ name, addresses, has_wifi: hasWifi }) {
  const isOnWifi = addresses.some(each => each.is_wifi && each.kind !== "hotspot");
  return card("Addresses now",
    state.update?.overview.system?.network_was_undone && el("p.note.warn", null, "The last change was not kept, so these are the settings from before it."),
    el("p", null, el("span.name", null, `${name}.local`)),
    el("ul.bullets", { id: "own-addresses" }, addresses.map(({ address, kind, is_wifi: isWifi }) =>
      el("li", null, `${isWifi ? "Wi-Fi" : "Cable"}: ${address}, ${KINDS[kind]}`)),
    hasWifi && !isOnWifi && el("li", { key: "no-wifi" }, "Wi-Fi: not joined to a network")));
}

function trialCard() {
  return card("A change is being tried",
    el("p", null, newHosts.length
      ? "Put this device on the bridge's new network. Then open the bridge at its new address, and press Keep it."
      : "If this page still works, press Keep it. A new address must be kept from that address."),
    newHosts.map(host => el("a.button.primary", { href: linkTo(host) }, `Open ${host}`)),
    el("p.quiet", null, "If you do nothing, the old settings come back."));
}

/** @param {Api["SystemFacts"]} facts */
function settingsCards(facts) {
  const hasTyped = Object.keys(typed).length > 0;
  const isSameWifi = Boolean(saved.wifi_ssid) && valueOf("wifi_ssid") === saved.wifi_ssid;
  return [
    card("Name", textField("Name on the network", "name", { autocapitalize: "none" }),
      el("p.quiet", null, "Links that you have saved with the old name stop working. The token stays the same.")),
    facts.has_cable && card("Cable", el("div.fields", null,
      addressFields("wired", "Cable"),
      flagField("Also have an Art-Net address, in 2.x.x.x", "artnet_address"))),
    facts.has_wifi && card("Wi-Fi", el("div.fields", null,
      textField("Wi-Fi network", "wifi_ssid", { list: "in-range", placeholder: "As the card was set up", autocapitalize: "none" }),
      el("datalist", { id: "in-range" }, facts.networks_in_range.map(name => el("option", { key: name, value: name }))),
      valueOf("wifi_ssid") && [
        textField("Wi-Fi password", "wifi_password", { type: "password", placeholder: isSameWifi ? "Unchanged" : "Leave empty only if it has none" }),
        addressFields("wifi", "Wi-Fi"),
      ],
      textField("Country, in two letters", "country", { placeholder: "As in GB or US", maxlength: 2 }),
      flagField("Offer a hotspot when there is no network", "hotspot"),
      valueOf("hotspot") && textField("Hotspot password", "hotspot_password",
        { type: "password", placeholder: facts.has_hotspot_password ? "Unchanged" : "None yet, so no hotspot" }))),
    card("Try the change",
      el("p.quiet", null, "The bridge may lose its consoles for a few seconds. It goes back by itself unless you keep the change."),
      !facts.network && el("p.warn", null, "The system manages this Pi's network now. A change here replaces the cable's settings, with any fixed address."),
      el("div.buttons", null,
        plainButton("Discard", () => { typed = {}; setState(); }, { disabled: !hasTyped }),
        actionButton("Try it", tryTyped, { class: "primary", disabled: !hasTyped }))),
  ];
}

/**
 * @param {string} link
 * @param {string} title
 */
function addressFields(link, title) {
  return [
    textField(`${title}: fixed address`, `${link}_address`, { placeholder: "Automatic, or as in 10.0.0.5/24" }),
    valueOf(`${link}_address`) && [
      textField(`${title}: router`, `${link}_gateway`, { placeholder: "None", inputmode: "decimal" }),
      textField(`${title}: name server`, `${link}_dns`, { placeholder: "The router", inputmode: "decimal" }),
    ],
  ];
}

async function tryTyped() {
  /** @type {Api["NetworkOnTrial"]} */
  const trial = await ask("PUT", "api/network", { json: typed, seconds: 30 });
  [typed, newHosts] = [{}, trial.hosts];
  scrollTo(0, 0);
  readSystem();
}

/** @param {string} key */
function valueOf(key) {
  return /** @type {string | boolean} */ ((key in typed ? typed[key] : saved[key]) ?? "");
}

/**
 * @param {string} key
 * @param {string | boolean} value
 */
function type(key, value) {
  // An empty password box means "unchanged".
  if (value === (saved[key] ?? "")) delete typed[key];
  else typed[key] = value;
  setState();
}

/**
 * @param {string} label
 * @param {string} key
 * @param {Props} props
 */
function textField(label, key, props) {
  const oninput = (/** @type {InputEvent} */ event) => type(key, event.currentTarget.value);
  return el("label.field.wide", { key }, el("span", null, label),
    el("input", { value: valueOf(key), oninput, autocomplete: "off", spellcheck: "false", ...props }));
}

/**
 * @param {string} label
 * @param {string} key
 */
function flagField(label, key) {
  const onchange = (/** @type {InputEvent} */ event) => type(key, event.currentTarget.checked);
  return el("label.field.flag.wide", { key }, el("span", null, label),
    el("input", { type: "checkbox", checked: Boolean(valueOf(key)), onchange }));
}
