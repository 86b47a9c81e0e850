// Builds elements. Strings always become text nodes, so nothing that a user typed can become markup.

const SVG = "http://www.w3.org/2000/svg";

function build(element, properties, children) {
  for (const [name, value] of Object.entries(properties ?? {})) {
    if (value === false || value == null) continue;
    if (name.startsWith("on")) {
      element[name] = value;
      (element.handlers ??= []).push(name);
    } else if (name === "style")
      element.style.cssText = value; // the security policy forbids the attribute
    else element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  const shown = children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
  return shown.map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

export const h = (tag, properties, ...children) => build(document.createElement(tag), properties, children);
export const svg = (tag, properties, ...children) => build(document.createElementNS(SVG, tag), properties, children);
export const icon = (path) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: path }));

/** Replace the element's children. */
export function fill(element, ...children) {
  element.replaceChildren(...nodes(children));
  return element;
}

/** Like `fill`, but alters the elements that are there, so that focus, selection and scrolling survive a refresh. */
export function patch(element, ...children) {
  const wanted = nodes(children);
  const present = [...element.childNodes];
  wanted.forEach((node, index) => (present[index] ? morph(present[index], node) : element.append(node)));
  present.slice(wanted.length).forEach((node) => node.remove());
  return element;
}

function morph(old, wanted) {
  if (old === wanted) return;
  if (old.nodeName !== wanted.nodeName) return old.replaceWith(wanted);
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== wanted.data) old.data = wanted.data;
    return;
  }
  for (const name of old.getAttributeNames())
    if (!wanted.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  for (const name of [...(old.handlers ?? []), ...(wanted.handlers ?? [])]) old[name] = wanted[name];
  old.handlers = wanted.handlers;
  patch(old, ...wanted.childNodes);
}
