// Making and updating elements. Users' text only ever becomes text nodes and attribute values.

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function make(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value || value === 0) made.setAttribute(name, value);
  }
  made.append(...present(children));
  return made;
}

export const faint = (...children) => make("span", { class: "faint" }, children);
export const spread = (...children) => make("div", { class: "bar" }, children);
export const number = (...children) => make("td", { class: "number" }, children);
export const linkTo = (place) => `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;

// Headings that start with # are those of numbers.
export function table(headings, rows) {
  const heading = (text) =>
    make("th", { scope: "col", class: text.startsWith("#") && "number" }, text.replace(/^#/, ""));
  return make("table", {}, make("thead", {}, make("tr", {}, headings.map(heading))), make("tbody", {}, rows));
}

// actions.js hears the click, and reads the details.
export function button(text, action, details = {}) {
  const data = Object.entries(details).map(([name, value]) => [`data-${name}`, value]);
  return make(
    "button",
    { type: "button", "data-action": action, "data-id": action, ...Object.fromEntries(data) },
    text,
  );
}

const identity = (node) => `${node.nodeName} ${node.dataset?.id ?? ""}`;

function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.TEXT_NODE) {
    old.data = fresh.data;
    return;
  }
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  updateChildren(old, [...fresh.childNodes]);
}

function updateChildren(parent, wanted) {
  const unused = new Map();
  for (const child of parent.childNodes) unused.set(identity(child), [...(unused.get(identity(child)) ?? []), child]);
  const children = wanted.map((fresh) => {
    const old = unused.get(identity(fresh))?.shift();
    if (old) update(old, fresh);
    return old ?? fresh;
  });
  for (const child of [...unused.values()].flat()) child.remove();
  children.forEach((child, place) => {
    if (parent.childNodes[place] !== child) parent.insertBefore(child, parent.childNodes[place] ?? null);
  });
}

// Elements are changed in place, matched by data-id, so that the focus and a click survive each second's update.
export function show(id, ...children) {
  const focused = document.activeElement;
  updateChildren(
    $(id),
    present(children).map((child) => (child instanceof Node ? child : new Text(child))),
  );
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}
