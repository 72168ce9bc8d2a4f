// The token: from a link, from the browser's storage, or typed in.

import { act, tell } from "./actions.js";
import { RequestError, ask, onTokenRefused } from "./api.js";
import { openDialog } from "./dialogs.js";
import { el } from "./dom.js";
import { setState, state } from "./store.js";

const DEAD_LIGHTS_LINK = "This link no longer works. Ask whoever looks after the lights for a new one.";

/** @type {Promise<void> | null} */
let asking = null;

function storedToken() {
  try {
    return localStorage.getItem("token") ?? "";
  } catch {
    return "";
  }
}

/** @param {string} token An empty one is forgotten. */
export function keepToken(token) {
  try {
    if (token) localStorage.setItem("token", token);
    else localStorage.removeItem("token");
  } catch {
    // With storage blocked, the token lasts until the page closes.
  }
  setState({ token });
}

/**
 * Returns the link that opens this page at another host, with the token.
 * @param {string} host
 */
export function linkTo(host) {
  return `http://${host}${location.port && `:${location.port}`}/#token=${encodeURIComponent(state.token)}`;
}

/**
 * Returns what a token allows, or null if the bridge refuses it.
 * @param {string} token
 * @returns {Promise<string | null>}
 */
async function roleOf(token) {
  try {
    return (await ask("GET", "api/access", { token })).role;
  } catch (error) {
    if (error instanceof RequestError && error.status === 401) return null;
    throw error;
  }
}

/**
 * Takes the token from the page's address or from storage. The Lights link's token stays in the
 * address, because a phone's home screen keeps nothing else.
 */
export async function takeToken() {
  const linked = new URLSearchParams(location.hash.slice(1));
  const [lights, full] = [linked.get("lights"), linked.get("token")];
  if (full) history.replaceState(null, "", location.pathname);
  setState({ isLightsOnly: Boolean(lights), token: lights ?? full ?? (storedToken() || state.token) });
  const token = state.token;
  if (!token) return;
  // If the bridge cannot be asked, the token is kept until it refuses it.
  const isGood = await roleOf(token).catch(() => "unknown");
  if (lights) {
    if (!isGood) tell(DEAD_LIGHTS_LINK, "bad");
  } else if (isGood) {
    keepToken(token);
  } else if (full && storedToken() && storedToken() !== full) {
    // An old link must not cost this browser the token that it has.
    setState({ token: storedToken() });
  } else {
    await askForToken().catch(() => {});
  }
}

/** Asks for the token until a good one is given, or throws if the user gives up. */
export function askForToken() {
  if (state.isLightsOnly) return Promise.reject(new Error(DEAD_LIGHTS_LINK));
  const wasRefused = Boolean(state.token);
  keepToken("");
  asking ??= openDialog("Unlock", close => tokenForm(wasRefused, close)).then(token => {
    asking = null;
    if (!token) throw new Error("Nothing was changed, because that needs the token.");
    keepToken(token);
  });
  return asking;
}

/**
 * @param {boolean} wasRefused
 * @param {(token?: string) => void} close
 */
function tokenForm(wasRefused, close) {
  /** @param {SubmitEvent & {currentTarget: HTMLFormElement}} event */
  const onsubmit = event => {
    event.preventDefault();
    const form = event.currentTarget;
    act(form.querySelector("[type=submit]"), async () => {
      const typed = String(new FormData(form).get("token")).trim();
      // A whole link may be pasted.
      const token = new URLSearchParams(typed.split("#")[1]).get("token") ?? typed;
      form.reset();
      if (await roleOf(token) !== "full") throw new Error("That is not this bridge's token. Try again.");
      close(token);
    });
  };
  return el("form.stack", { onsubmit },
    wasRefused && el("p.warn", null, "The bridge refused the token that this browser had, so it is forgotten."),
    el("p", null, "To change anything, paste this bridge's link or token here. A browser that has it shows it under Set up, Owner's link."),
    el("p.quiet", null, "If it is lost, put an empty file named ", el("code", null, "pixelbridge-token.txt"), " on the card, and start the Pi again."),
    el("label.field", null, el("span", null, "Token"),
      el("input", { name: "token", type: "password", required: true, autocomplete: "current-password", autofocus: true })),
    el("div.buttons", null,
      el("button", { type: "button", onclick: () => close() }, "Cancel"),
      el("button.primary", { type: "submit" }, "Unlock")));
}

onTokenRefused(askForToken);
