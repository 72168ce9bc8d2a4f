// Keeps the store's overview up to date. The bridge answers as soon as anything changes.

import { ask } from "./api.js";
import { setState, sleep, state } from "./store.js";

const RETRY_MS = 700;
const CLOCK_TICK_MS = 500;

// Each spell in sight has its own loop, so that a request from before a sleep cannot hold it up.
let currentLoop = 0;

async function follow() {
  const loop = ++currentLoop;
  while (loop === currentLoop && !document.hidden) {
    const after = state.update && !state.isUnconfirmed ? `?after=${state.update.clock}` : "";
    const update = await ask("GET", `api/overview${after}`, { seconds: 8 }).catch(() => null);
    if (loop !== currentLoop) return;
    if (update) {
      setState({ update, updatedAt: Date.now(), isUnconfirmed: false });
    } else {
      setState({ isUnconfirmed: true });
      await sleep(RETRY_MS);
    }
  }
}

export function startFeed() {
  const restart = () => {
    setState({ isUnconfirmed: true });
    follow();
  };
  document.addEventListener("visibilitychange", restart);
  addEventListener("pageshow", event => event.persisted && restart());
  // An overview grows old with no event to say so.
  setInterval(() => document.hidden || setState(), CLOCK_TICK_MS);
  follow();
}
