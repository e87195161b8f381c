// Building blocks. Text reaches the page only as text nodes.

export const $ = (selector, within = document) => within.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== null));
  return node;
}

// setText leaves an unchanged node alone, which keeps a selection in it.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// render replaces a node's children if they differ, and keeps the keyboard's place.
export function render(node, children) {
  const old = [...node.children];
  if (old.length === children.length && old.every((child, i) => child.isEqualNode(children[i]))) return;
  const key = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...children);
  if (key) [...node.querySelectorAll("[data-key]")].find((n) => n.dataset.key === key)?.focus({ preventScroll: true });
}

// keyed marks a control that render puts the focus back on.
export function keyed(key, node) {
  node.dataset.key = key;
  return node;
}

let noticeTimer;

export function notify(text) {
  $("#notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => ($("#notice").textContent = ""), 4000);
}
