// Small helpers for building the page. Text only ever goes in as text.

export const $ = (selector, within = document) => within.querySelector(selector);

export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function button(text, onclick, className = "") {
  return Object.assign(make("button", className, text), { type: "button", onclick });
}

export function put(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

// Elements are kept from one snapshot to the next, so that focus, scrolling and open rows survive.
export function list(parent, items, key, create, update = () => {}) {
  const old = new Map([...parent.children].map(child => [child.dataset.key, child]));
  const wanted = items.map((item, index) => {
    const name = String(key(item, index));
    const element = old.get(name) ?? create(item, index);
    old.delete(name);
    element.dataset.key = name;
    update(element, item, index);
    return element;
  });
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach((element, index) => {
    if (parent.children[index] !== element) parent.insertBefore(element, parent.children[index] ?? null);
  });
}

export function lines(parent, texts, className = "") {
  list(parent, texts, text => text, text => make("li", className, text));
}

export function showDiff(pre, diff) {
  pre.replaceChildren(...diff.map(line => make("div", { "+": "good", "-": "bad" }[line[0]] ?? "dim", line)));
}

export function download(name, blob) {
  const link = Object.assign(make("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

export const amps = ma => `${(ma / 1000).toFixed(ma < 10000 ? 2 : 1)} A`;
export const join = (...parts) => parts.filter(Boolean).join(" · ");
export const range = (first, last) => first === last ? `${first}` : `${first}–${last}`;
export const span = numbers => numbers.at(-1) - numbers[0] === numbers.length - 1
  ? range(numbers[0], numbers.at(-1)) : numbers.join(", ");
