// The one store of the page's state. Views only read it, and are drawn again when it changes.

/** @typedef {import("api").components["schemas"]} Api */
/** @typedef {{text: string, tone: "good" | "bad"}} Message */
/**
 * The patch that is being edited. `saved` is the text that it began from, and `latest` is the newest
 * line of its summary.
 * @typedef {{checked: Api["Draft"], saved: string, undoTexts: string[], notes: string[], latest?: string}} Editing
 */

// The bridge answers every second, so an older overview means that contact is lost.
const STALE_AFTER_MS = 3000;

export const state = {
  /** @type {Api["FeedUpdate"] | null} */
  update: null,
  // When that update arrived, by the phone's own clock, which runs on while the phone sleeps.
  updatedAt: 0,
  // True from a failed request, or a spell out of sight, until the next update.
  isUnconfirmed: true,
  /**
   * The parts of the address after the '#'.
   * @type {string[]}
   */
  route: [],
  // Whether the page was opened by the link that allows only the Lights view.
  isLightsOnly: false,
  token: "",
  /** @type {Message | null} */
  message: null,
  /** @type {Editing | null} */
  editing: null,
  /** @type {Api["SequenceListing"] | null} */
  sequences: null,
  /** @type {{name: string, fraction: number, cancel: () => void} | null} */
  upload: null,
  /** @type {{askedAt: number, uptime: number} | null} */
  reboot: null,
};

/** @type {Set<() => void>} */
const listeners = new Set();

/**
 * Calls a function after every change. Returns the function that stops that.
 * @param {() => void} listener
 */
export function subscribe(listener) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/**
 * Changes the state, or with no argument only has the page drawn again.
 * @param {Partial<typeof state>} [changes]
 */
export function setState(changes) {
  Object.assign(state, changes);
  for (const listener of [...listeners]) listener();
}

export function ageInSeconds() {
  return Math.max(0, Date.now() - state.updatedAt) / 1000;
}

export function isStale() {
  return state.isUnconfirmed || ageInSeconds() * 1000 > STALE_AFTER_MS;
}

/** Whether nothing can be changed, because the bridge has no token. */
export function isControlOff() {
  return state.update?.overview.control === false;
}

/** @param {number} milliseconds */
export function sleep(milliseconds) {
  return new Promise(resolve => { setTimeout(resolve, milliseconds); });
}
