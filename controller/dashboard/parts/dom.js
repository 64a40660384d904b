// Builds and updates elements. Text only ever becomes text nodes and attribute values.

/** @typedef {Record<string, string | number | boolean | ((event: any) => void)>} Properties */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Properties} properties attributes, and handlers such as onclick
 * @param {Child[]} children
 */
function fill(element, properties, children) {
  for (const [name, value] of Object.entries(properties)) {
    if (typeof value === 'function') Object.assign(element, { [name]: value });
    else if (value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Properties} [properties]
 * @param {...Child} children
 */
export function el(tag, properties = {}, ...children) {
  return fill(document.createElement(tag), properties, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Properties} properties
 * @param {...Child} children
 */
export function svg(tag, properties, ...children) {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), properties, children);
}

/**
 * @param {Element} old
 * @param {Element} wanted
 */
function adopt(old, wanted) {
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  if (old instanceof HTMLElement && wanted instanceof HTMLElement) old.onclick = wanted.onclick;
  show(old, ...wanted.childNodes);
}

/**
 * A node with data-key stands for one thing, and is never made to stand for another.
 * @param {Node} node
 */
const keyOf = node => node instanceof Element ? node.getAttribute('data-key') : null;

/**
 * The present node that can be changed into each wanted one: that with its key, or else the one in
 * its place among those without keys.
 * @param {ChildNode[]} present
 * @param {ChildNode[]} wanted
 */
function pair(present, wanted) {
  const keyed = new Map(present.map(node => [keyOf(node), node]));
  const unkeyed = present.filter(node => keyOf(node) === null);
  return wanted.map(node => {
    const key = keyOf(node);
    const old = key === null ? unkeyed.shift() : keyed.get(key);
    keyed.delete(key);
    return old && old.nodeName === node.nodeName ? old : node;
  });
}

/**
 * Gives an element these children by changing what differs, so that a refresh disturbs neither
 * the focus, nor a selection, nor a table that is scrolled. What is inside may handle only clicks.
 * @param {Element} parent
 * @param {...Child} children
 */
export function show(parent, ...children) {
  const wanted = [...el('div', {}, ...children).childNodes];
  const nodes = pair([...parent.childNodes], wanted);
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  nodes.forEach((node, index) => {
    // A node that is moved loses the focus, so the others move around the one that has it.
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
    const model = wanted[index];
    if (node === model) return;
    if (node instanceof Element && model instanceof Element) adopt(node, model);
    else if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
  });
}
