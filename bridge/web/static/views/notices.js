// What is wrong. The card has a fixed height, so that nothing under it moves when that changes.

import { send } from "../core/api.js";
import { actionButton, counted, plainButton } from "../core/controls.js";
import { openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { isStale, state } from "../core/store.js";
import { allowComputer, dismissComputer } from "../setup/show.js";
import { askToReboot } from "./reboot.js";

/** @typedef {import("../core/store.js").Api} Api */

/** @param {Api["Overview"]} overview */
export function noticeCard({ notices, overrides, looks_in_force: looksInForce }) {
  const [first] = notices;
  const calm = overrides[0]?.text ?? `Nothing is wrong. ${looksInForce ?? ""}`;
  const tone = first?.tone ?? (overrides.length ? "warn" : "good");
  return el("section.card.notices", { id: "notices", class: isStale() ? "plain" : tone, "aria-label": "What is wrong" },
    el("p.clipped", null, isStale() ? "The bridge cannot be reached, so its state is not known." : first?.text ?? calm),
    first && el("div.buttons", null,
      remedy(first),
      plainButton(notices.length > 1 ? `Read all ${counted(notices.length, "message")}` : "Read in full", showAll, { key: "all" })));
}

/** @param {Api["Notice"]} notice */
function remedy({ action, address }) {
  if (action === "allow" && address) return actionButton(`Allow ${address}`, () => allowComputer(address));
  if (action === "reboot") return actionButton("Apply and reboot", askToReboot);
  if (action === "reload") return actionButton("Reload", () => send("POST", "api/reload", { seconds: 30 }));
  return null;
}

function showAll() {
  return openDialog("Messages", close => {
    const notices = state.update?.overview.notices ?? [];
    return [
      el("div.dialog-body.tall", { tabindex: 0 },
        isStale() && el("p.bad", null, "No contact. These messages are out of date."),
        notices.length ? notices.map(notice => el("div.stack.note", { class: notice.tone },
          el("p", null, notice.text),
          notice.details.length > 0 && el("ul.bullets", null, notice.details.map(line => el("li", null, line))),
          remedy(notice),
          notice.address && actionButton("Dismiss", () => dismissComputer(notice.address ?? "")))) : el("p", null, "Nothing is wrong now.")),
      el("div.buttons", null, plainButton("Close", () => close())),
    ];
  });
}
