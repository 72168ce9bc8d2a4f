// The MQTT broker that Home Assistant uses: its settings, its password and the connection.

import { ask } from "../core/api.js";
import { actionButton, badge, card, promptFor } from "../core/controls.js";
import { el } from "../core/dom.js";
import { isStale, setState } from "../core/store.js";
import { change, isDirty, valueAt } from "./draft.js";
import { flagField, isOn, numberField, textField } from "./fields.js";

/** @typedef {import("../core/store.js").Api} Api */

const READ_EVERY_MS = 1000;
/** @type {Record<Api["BrokerStatus"]["state"], Api["Label"]>} */
const LABELS = {
  off: { text: "Off", tone: "warn" },
  connecting: { text: "Connecting", tone: "warn" },
  connected: { text: "Connected", tone: "good" },
  failed: { text: "Not connected", tone: "bad" },
};

/** @type {Api["BrokerStatus"] | null} */
let broker = null;
let failure = "";
let isReading = false;

async function readBroker() {
  isReading = true;
  try {
    [broker, failure] = [await ask("GET", "api/mqtt"), ""];
  } catch (error) {
    [broker, failure] = [null, error instanceof Error ? error.message : ""];
  }
  setState();
  // Drawing the screen again starts the next read, so reading stops when the screen is left.
  setTimeout(() => { isReading = false; setState(); }, READ_EVERY_MS);
}

/** @param {string} password */
async function setPassword(password) {
  broker = await ask("PUT", "api/mqtt/password", { json: { password } });
  return "The password is set.";
}

async function forgetPassword() {
  broker = await ask("DELETE", "api/mqtt/password");
  return "The password is deleted.";
}

function settingsCard() {
  const usesTls = isOn(valueAt(["mqtt", "tls"]));
  return card("Home Assistant",
    el("p.quiet", null, "Give the MQTT broker that Home Assistant uses. The zones, looks and sequences then appear there."),
    el("div.fields", null,
      textField("Broker", ["mqtt", "host"], { help: "Its name or address, such as homeassistant.local", isWide: true, isName: true }),
      valueAt(["mqtt"]) && [
        numberField("Port", ["mqtt", "port"], { hint: usesTls ? 8883 : 1883 }),
        textField("User name", ["mqtt", "username"], { isName: true }),
        flagField("Use TLS", ["mqtt", "tls"], { isWide: true }),
      ]),
    valueAt(["mqtt"]) && actionButton("Remove the broker", () => change({ do: "set", path: ["mqtt"], value: null }), { class: "danger" }));
}

/** @param {Api["BrokerStatus"]} status */
function connectionCard({ state, host, fault, has_password: hasPassword }) {
  const question = {
    title: `The password for ${host}`, label: "Password", verb: "Set",
    input: { type: "password", maxlength: 256, autocomplete: "new-password" },
  };
  return card("Connection",
    el("div.title-row", { id: "broker-state" }, el("span.name", null, host), badge(LABELS[state])),
    fault && el("p.bad", null, fault),
    el("p.quiet", null, hasPassword ? "A password is set. Set it again if you change anything above." : "No password is set for this broker."),
    isDirty()
      ? el("p", null, "Save your changes before you set the password.")
      : el("div.buttons", null,
        actionButton("Set the password", () => promptFor(question, setPassword)),
        hasPassword && actionButton("Delete the password", forgetPassword, { class: "danger" })));
}

export function homeAssistantScreen() {
  if (!isReading && !isStale()) readBroker();
  return [settingsCard(), broker?.host && connectionCard(broker), failure && el("p.bad", null, failure)];
}
