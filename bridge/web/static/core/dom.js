// Describes elements as plain objects, and changes the page to match them.
//
// An element is kept from one drawing to the next if it has the same tag and key, so that focus,
// scrolling and typing survive. Text only ever goes in as text.

/**
 * An element's attributes, apart from these: `key` tells it from its siblings, `style` is an
 * object, `drawn` is called with the element after each drawing, and `on...` are event handlers.
 * @typedef {Record<string, any>} Props
 */
/** @typedef {{tag: string, props: Props, children: (Description | string)[]}} Description */
/** @typedef {Description | string | number | boolean | null | undefined} Leaf */
/** @typedef {Leaf | Children} Child */
/** @typedef {ReadonlyArray<Leaf | ReadonlyArray<Leaf | ReadonlyArray<Leaf>>>} Children */

const SVG_TAGS = ["svg", "path"];
const NOT_ATTRIBUTES = ["key", "style", "drawn", "value", "checked"];

/** @type {WeakMap<Node, Props>} */
const lastProps = new WeakMap();

/**
 * Controls whose value belongs to the user for now, and must not be overwritten.
 * @type {WeakSet<Element>}
 */
export const heldControls = new WeakSet();

/**
 * Describes an element. Children that are null, true, false or empty are left out.
 * @param {string} tag A tag, with any classes after dots.
 * @param {Props | null} [props]
 * @param {...Child} children
 * @returns {Description}
 */
export function el(tag, props, ...children) {
  const [name, ...classes] = tag.split(".");
  const className = [...classes, props?.class].filter(Boolean).join(" ");
  return { tag: name, props: { ...props, class: className || null }, children: flatten(children) };
}

/**
 * Makes an element's children match their descriptions.
 * @param {Element} parent
 * @param {...Child} children
 */
export function draw(parent, ...children) {
  const focused = document.activeElement;
  drawChildren(parent, flatten(children));
  // An element loses the focus when it is moved.
  if (focused instanceof HTMLElement && focused.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/**
 * @param {Child[]} children
 * @returns {(Description | string)[]}
 */
function flatten(children) {
  return /** @type {Leaf[]} */ (children.flat(3)).flatMap(child => {
    if (child === null || child === undefined || typeof child === "boolean" || child === "") return [];
    return typeof child === "number" ? String(child) : child;
  });
}

/**
 * @param {Element} parent
 * @param {(Description | string)[]} children
 */
function drawChildren(parent, children) {
  /** @type {Map<string, ChildNode[]>} */
  const unused = new Map();
  for (const node of parent.childNodes) {
    const identity = identityOf(node.nodeName.toLowerCase(), lastProps.get(node));
    unused.set(identity, [...unused.get(identity) ?? [], node]);
  }
  const nodes = children.map(child => {
    const identity = typeof child === "string" ? identityOf("#text") : identityOf(child.tag, child.props);
    return unused.get(identity)?.shift() ?? create(child);
  });
  for (const node of [...unused.values()].flat()) node.remove();
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
    const child = children[index];
    if (typeof child !== "string") update(/** @type {HTMLElement} */ (node), child);
    else if (node.nodeValue !== child) node.nodeValue = child;
  });
}

/**
 * @param {string} tag
 * @param {Props} [props]
 */
function identityOf(tag, props) {
  return `${tag} ${props?.key ?? ""}`;
}

/** @param {Description | string} child */
function create(child) {
  if (typeof child === "string") return document.createTextNode(child);
  if (SVG_TAGS.includes(child.tag)) return document.createElementNS("http://www.w3.org/2000/svg", child.tag);
  return document.createElement(child.tag);
}

/**
 * @param {HTMLElement} element
 * @param {Description} description
 */
function update(element, { props, children }) {
  const old = lastProps.get(element) ?? {};
  lastProps.set(element, props);
  for (const name of Object.keys({ ...old, ...props })) {
    const value = props[name];
    if (value === old[name] || NOT_ATTRIBUTES.includes(name)) continue;
    if (name.startsWith("on")) Object.assign(element, { [name]: value ?? null });
    else if (value === null || value === undefined || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  for (const name of Object.keys({ ...old.style, ...props.style })) {
    element.style.setProperty(name, props.style?.[name] ?? null);
  }
  drawChildren(element, children);
  if (!heldControls.has(element)) {
    const control = /** @type {HTMLInputElement} */ (element);
    if ("value" in props && (control.value !== String(props.value) || element.tagName === "OPTION")) {
      control.value = props.value;
    }
    if ("checked" in props) control.checked = props.checked;
  }
  props.drawn?.(element);
}

/**
 * Saves a file on the user's device.
 * @param {string} name
 * @param {Blob} content
 */
export function download(name, content) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}
