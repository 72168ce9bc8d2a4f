// Requests to the bridge, and the token that they carry.

import { $, put } from "./dom.js";

export let token = "";
try { token = localStorage.getItem("token") ?? ""; } catch { /* storage may be blocked */ }

function keepToken(value) {
  token = value;
  try { localStorage.setItem("token", value); } catch { /* it then lasts until the page closes */ }
}

// A link may carry the token after the '#', which is never sent to a server.
export function takeTokenFromLink() {
  const linked = new URLSearchParams(location.hash.slice(1)).get("token");
  if (linked) {
    keepToken(linked);
    history.replaceState(null, "", location.pathname);
  }
}

export async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

let asking = null;

function askForToken() {
  const dialog = $("#unlock");
  $("#unlock-why").textContent = token
    ? "That token was refused."
    : "This needs the bridge's token. Scan the installer's QR code, or on the Pi: sudo pixelbridge link";
  $("#token").value = dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => {
    dialog.onclose = () => {
      asking = null;
      resolve(dialog.returnValue === "unlock" && $("#token").value.trim());
    };
  });
}

// Throws an error that has the answer's status and fields, unless the answer is a success.
export async function send(method, path, body, headers = {}) {
  const raw = body === undefined || typeof body === "string" || body instanceof FormData || body instanceof Blob;
  const proof = token ? { Authorization: `Bearer ${token.replace(/[^ -~]/g, "?")}` } : {};
  const response = await fetch(path, { method, headers: { ...headers, ...proof }, body: raw ? body : JSON.stringify(body) })
    .catch(() => { throw new Error("The bridge did not answer."); });
  if (response.ok) return response;
  if (response.status === 401) {
    const typed = await (asking ??= askForToken());
    if (!typed) throw new Error("Nothing was changed: that needs the token.");
    keepToken(typed);
    return send(method, path, body, headers);
  }
  const fields = await response.json().catch(() => ({}));
  throw Object.assign(new Error(fields.error ?? response.statusText), fields, { status: response.status });
}

let clearing;

export function tell(text, tone = "good") {
  put($("#outcome"), text, tone);
  clearTimeout(clearing);
  clearing = setTimeout(() => put($("#outcome"), ""), tone === "good" ? 4000 : 20000);
}

// For a button: runs a job, says how it went, and has the status read again.
export const action = (job, success = "") => async event => {
  put($("#outcome"), "");
  try {
    await job(event);
    if (success) tell(success);
  } catch (error) {
    tell(error.message, "bad");
  }
  dispatchEvent(new Event("changed"));
};
