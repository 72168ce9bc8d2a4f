// Starts the page, follows its address, and draws it when the store changes.

import { clearMessage, tellError } from "./core/actions.js";
import { closeDialogs, drawDialogs } from "./core/dialogs.js";
import { draw, el } from "./core/dom.js";
import { startFeed } from "./core/feed.js";
import { isStale, setState, state, subscribe } from "./core/store.js";
import { takeToken } from "./core/token.js";
import { isPressed, watchTouches } from "./core/touch.js";
import { claimView } from "./views/claim.js";
import { lightsView } from "./views/lights.js";
import { liveView } from "./views/live.js";
import { sequencesView } from "./views/sequences.js";
import { shell } from "./views/shell.js";

/** @typedef {import("./core/store.js").Api} Api */

const app = /** @type {HTMLElement} */ (document.getElementById("app"));

/**
 * Set-up is most of the page's code, so it is loaded when it is first opened.
 * @type {typeof import("./setup/view.js") | "loading" | "failed" | null}
 */
let setup = null;
/**
 * The view for an address that names none. It is chosen once, so that it never changes by itself.
 * @type {string | null}
 */
let firstView = null;
let isDrawingDue = false;

function setupView() {
  if (setup === null) {
    setup = "loading";
    import("./setup/view.js").then(module => { setup = module; }, () => { setup = "failed"; }).then(() => setState());
  }
  if (typeof setup === "object") return setup.setupView();
  return el("p.empty", null, setup === "loading" ? "Loading…" : "Set-up did not load. Reload the page.");
}

/** @type {Record<string, (overview: Api["Overview"]) => import("./core/dom.js").Child>} */
const VIEWS = { lights: lightsView, live: liveView, sequences: sequencesView, setup: setupView };

function drawPage() {
  const overview = state.update?.overview;
  if (overview) {
    firstView ??= overview.lights.looks.length ? "lights" : "live";
    document.title = state.isLightsOnly ? overview.name : `${overview.name} · pixelbridge`;
  }
  const named = Object.hasOwn(VIEWS, state.route[0]) ? state.route[0] : firstView;
  const name = state.isLightsOnly ? "lights" : named ?? "live";
  const content = !overview ? el("p.empty", null, "Looking for the bridge…")
    : overview.system?.is_unowned && !overview.control ? claimView(overview.system) : VIEWS[name](overview);
  document.body.classList.toggle("stale", isStale());
  draw(app, shell(name, content, setup && typeof setup === "object" ? setup.saveBar(name === "setup") : null));
  drawDialogs();
}

function drawSoon() {
  if (isDrawingDue) return;
  isDrawingDue = true;
  requestAnimationFrame(() => {
    isDrawingDue = false;
    if (!isPressed()) drawPage();
  });
}

function followAddress() {
  if (location.hash.includes("=") || state.isLightsOnly) takeToken().catch(tellError);
  setState({ route: location.hash.slice(1).split("/") });
}

subscribe(drawSoon);
watchTouches(drawSoon);
takeToken().catch(tellError);
setState({ route: location.hash.slice(1).split("/") });
startFeed();
addEventListener("hashchange", () => {
  // A failure belongs to the screen on which it happened.
  if (state.message?.tone === "bad") clearMessage();
  closeDialogs();
  followAddress();
  drawPage();
  scrollTo(0, 0);
  document.querySelector("main")?.focus({ preventScroll: true });
});
// A frame may not come at once after a sleep, and old data must be marked before it is seen.
document.addEventListener("visibilitychange", drawPage);
