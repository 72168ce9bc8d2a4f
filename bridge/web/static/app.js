// Polls the bridge, switches between the views, and wires the controls.

import { action, get, send, takeTokenFromLink } from "./api.js";
import { $ } from "./dom.js";
import { follow, load } from "./draft.js";
import { openSetUp } from "./editor.js";
import { showDeck } from "./sequences.js";
import { showSheet } from "./sheet.js";
import { chainsInView, showLevels, showOffline, showPixels, showStatus } from "./views.js";

async function every(milliseconds, job) {
  for (;;) {
    // A failure shows through the status poll's banner.
    if (!document.hidden) await job().catch(() => {});
    await new Promise(resolve => setTimeout(resolve, milliseconds));
  }
}

async function refresh() {
  const status = await get("api/status").catch(() => null);
  showOffline(!status);
  if (status) {
    showStatus(status);
    showDeck(status);
    follow(status);
  }
}

const OPENERS = { setup: openSetUp, sheet: showSheet };

for (const tab of document.querySelectorAll("[data-view]")) {
  tab.onclick = action(async () => {
    await OPENERS[tab.dataset.view]?.();
    for (const each of document.querySelectorAll("[data-view]")) {
      each.setAttribute("aria-current", each === tab);
      $(`#${each.dataset.view}`).hidden = each !== tab;
    }
    scrollTo(0, 0);
  });
}
for (const key of document.querySelectorAll("[data-pattern]")) {
  key.onclick = action(() => send("POST", "api/override", {
    pattern: key.dataset.pattern,
    chain: key.id === "blackout" ? null : $("#target").value || null,
    level: Number($("#level").value),
  }));
}
$("#release").onclick = action(() => send("DELETE", `api/override?only=${$("#release").dataset.only}`));
$("#reload").onclick = action(() => send("POST", "api/reload"), "The patch was reloaded.");
$("#confirm").onclick = action(async () => {
  await send("POST", "api/patch/confirm");
  await load();
}, "The change is saved.");
addEventListener("changed", refresh);
addEventListener("hashchange", takeTokenFromLink);
takeTokenFromLink();

every(1000, refresh);
every(100, async () => {
  if (!chainsInView.size) return;
  const query = new URLSearchParams([...chainsInView].map(name => ["chain", name]));
  (await get(`api/pixels?${query}`)).chains.forEach(showPixels);
});
every(250, async () => {
  for (const row of document.querySelectorAll("#live:not([hidden]) #universes details[open]")) {
    showLevels(row, (await get(`api/universes/${$("select", row).value}`)).levels);
  }
});
