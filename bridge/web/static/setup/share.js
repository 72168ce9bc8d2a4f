// The link for a building's owner, and this browser's token.

import { CANCELLED, tellError } from "../core/actions.js";
import { ask } from "../core/api.js";
import { actionButton, card, linkField } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { keepToken, linkTo } from "../core/token.js";

// A QR code needs this many light squares around it.
const QR_MARGIN = 4;

/** @type {import("../core/store.js").Api["LightsLink"] | null} */
let link = null;
let linkedToken = "";

export function shareScreen() {
  if (linkedToken !== state.token) {
    [link, linkedToken] = [null, state.token];
    ask("GET", "api/lights-link", { seconds: 20 }).then(answer => { link = answer; }, tellError).then(() => setState());
  }
  return [
    card("The link for the owner",
      el("p", null, "It opens Lights alone. It can choose looks and set zones, and can change nothing else."),
      link && [
        qrCode(link.qr),
        linkField("Link", link.url),
      ],
      el("p.quiet", null, "On the owner's phone, open it and choose Add to Home Screen in the browser's menu.")),
    card("This browser", el("p", null, "It keeps the full token. Lock it before you lend this device."),
      el("details", null, el("summary", null, "Show the link with the full token"), linkField("Full address", linkTo(location.hostname))),
      actionButton("Lock this browser", lock, { class: "danger" })),
  ];
}

async function lock() {
  if (!await confirmed("Lock this browser?", "You will need the token to change anything again.", "Lock")) return CANCELLED;
  keepToken("");
  return null;
}

/** @param {string[]} rows */
function qrCode(rows) {
  const size = rows.length + 2 * QR_MARGIN;
  const squares = rows.flatMap((row, y) => [...row].map((dark, x) => dark === "1" ? `M${x + QR_MARGIN} ${y + QR_MARGIN}h1v1h-1z` : ""));
  return el("svg.qr", { viewBox: `0 0 ${size} ${size}`, role: "img", "aria-label": "The link as a QR code" }, el("path", { d: squares.join("") }));
}
