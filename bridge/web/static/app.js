// Polls the bridge and sends the controls' requests.

import { $, chainsInView, showLevels, showOffline, showPixels, showStatus } from "./views.js";

let token = "";
try { token = localStorage.getItem("token") ?? ""; } catch { /* storage may be blocked */ }

function keepToken(value) {
  token = value;
  try { localStorage.setItem("token", value); } catch { /* it then lasts until the page closes */ }
}

// A link may carry the token after the '#', which is never sent to a server.
function takeTokenFromLink() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("token");
  if (linked) {
    keepToken(linked);
    history.replaceState(null, "", location.pathname);
  }
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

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
  if (status) showStatus(status);
}

function askForToken() {
  const dialog = $("#unlock");
  $("#unlock-why").textContent = token
    ? "That token was refused."
    : "Controls need the bridge's token. On the Pi: sudo cat /etc/pixelbridge/token";
  $("#token").value = dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => {
    dialog.onclose = () => resolve(dialog.returnValue === "unlock" && $("#token").value.trim());
  });
}

async function command(method, path, body, success = "") {
  const outcome = $("#outcome");
  try {
    const headers = token ? { Authorization: `Bearer ${token.replace(/[^ -~]/g, "?")}` } : {};
    const response = await fetch(path, { method, headers, body: body && JSON.stringify(body) });
    const typed = response.status === 401 && await askForToken();
    if (typed) {
      keepToken(typed);
      return command(method, path, body, success);
    }
    const { error } = await response.json();
    outcome.textContent = response.status === 401 ? "Nothing was changed: that needs the token." : error ?? success;
    outcome.className = error ? "bad" : "good";
  } catch {
    outcome.textContent = "The bridge did not answer.";
    outcome.className = "bad";
  }
  await refresh();
}

for (const button of document.querySelectorAll("[data-pattern]")) {
  button.onclick = () => command("POST", "api/override", {
    pattern: button.dataset.pattern, chain: $("#target").value || null, level: Number($("#level").value),
  });
}
$("#release").onclick = () => command("DELETE", "api/override");
$("#reload").onclick = () => command("POST", "api/reload", undefined, "The patch was reloaded.");
addEventListener("hashchange", takeTokenFromLink);
takeTokenFromLink();

every(1000, refresh);
every(100, async () => {
  if (!chainsInView.size) return;
  const query = new URLSearchParams([...chainsInView].map(name => ["chain", name]));
  (await get(`api/pixels?${query}`)).chains.forEach(showPixels);
});
every(250, async () => {
  for (const row of document.querySelectorAll("#universes details[open]")) {
    showLevels(row, (await get(`api/universes/${row.dataset.key}`)).levels);
  }
});
