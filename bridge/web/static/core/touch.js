// Keeps the page still under a finger, and makes a double tap count once.

const DOUBLE_TAP_MS = 400;
const DOUBLE_TAP_PIXELS = 30;
// Drawing waits for a pressed finger, but not for so long that old data could pass for new.
const LONGEST_PRESS_MS = 1500;
// Lists keep their order for this long after the last touch, since another tap often follows.
const SETTLE_MS = 2000;

let pressedAt = 0;
let touchedAt = -Infinity;
let pointerType = "";
let lastTap = { at: -Infinity, x: 0, y: 0 };

export function isPressed() {
  return pressedAt > 0 && performance.now() - pressedAt < LONGEST_PRESS_MS;
}

export function wasJustTouched() {
  return pressedAt > 0 || performance.now() - touchedAt < SETTLE_MS;
}

/** @param {MouseEvent} event */
function ignoreSecondTap(event) {
  // A key press has no count of clicks. A label passes its click on, which must not count again.
  if (!event.detail || !(event.target instanceof Element) || !event.target.closest("button, a")) return;
  const isNear = Math.hypot(event.clientX - lastTap.x, event.clientY - lastTap.y) < DOUBLE_TAP_PIXELS;
  // Not every phone counts taps.
  const isQuick = pointerType === "touch" && isNear && event.timeStamp - lastTap.at < DOUBLE_TAP_MS;
  if (event.detail === 2 || isQuick) {
    event.preventDefault();
    event.stopPropagation();
  } else {
    lastTap = { at: event.timeStamp, x: event.clientX, y: event.clientY };
  }
}

/** @param {() => void} onRelease Called once a press and its click are over. */
export function watchTouches(onRelease) {
  addEventListener("pointerdown", event => {
    pointerType = event.pointerType;
    touchedAt = performance.now();
    // A slider must be drawn while it is dragged.
    if (!(event.target instanceof HTMLInputElement && event.target.type === "range")) pressedAt = touchedAt;
  }, true);
  for (const type of ["pointerup", "pointercancel"]) {
    addEventListener(type, () => {
      pressedAt = 0;
      touchedAt = performance.now();
      onRelease();
    }, true);
  }
  addEventListener("scroll", () => { touchedAt = performance.now(); }, { passive: true });
  addEventListener("click", ignoreSecondTap, true);
}
