// Pages are built anew at each redraw, and then merged into the document so that focus and selection survive.

/**
 * What is false, absent or empty is left out, so that `condition && child` works.
 * @typedef {Node | string | number | false | null | undefined | Children} Child
 * @typedef {{ readonly length: number, readonly [index: number]: Child }} Children
 * @typedef {Record<string, string | number | boolean | undefined | ((event: never) => unknown)>} Attributes
 */

const SVG_TAGS = new Set(['svg', 'path', 'line']);
const HANDLERS = ['onclick', 'onsubmit', 'onpointermove', 'onpointerleave'];

/**
 * Control and direction characters in a client's text are spelled out, so that it reads as it is.
 * @param {string} text
 */
const visible = (text) =>
  text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/**
 * `tag` may carry classes, as in `p.note`. Children that are not nodes become text.
 * @param {string} tag
 * @param {(Attributes | Child)[]} children
 */
export function h(tag, ...children) {
  const [name = '', ...classes] = tag.split('.');
  const element = SVG_TAGS.has(name)
    ? document.createElementNS('http://www.w3.org/2000/svg', name)
    : document.createElement(name);
  if (classes.length > 0) element.classList.add(...classes);
  const attributes = /** @type {Attributes} */ (children[0]?.constructor === Object ? children.shift() : {});
  for (const [key, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(key)) Reflect.set(element, key, value);
    else if (value !== false && value !== undefined) element.setAttribute(key, value === true ? '' : `${value}`);
  }
  for (const child of /** @type {unknown[]} */ (children).flat(Number.POSITIVE_INFINITY)) {
    if (child instanceof Node) element.append(child);
    else if (child || child === 0) element.append(visible(`${child}`));
  }
  return element;
}

/** @param {Node} node */
const keyOf = (node) => (node instanceof Element ? node.getAttribute('data-key') : null);

/**
 * Makes `old` equal to `fresh`. A node whose `data-key` differs is replaced, and so loses what was typed into it.
 * @param {ChildNode} old
 * @param {ChildNode} fresh
 */
export function merge(old, fresh) {
  if (old.nodeName !== fresh.nodeName || keyOf(old) !== keyOf(fresh)) {
    old.replaceWith(fresh);
    return;
  }
  if (!(old instanceof Element && fresh instanceof Element)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== 'open') old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) Reflect.set(old, name, Reflect.get(fresh, name));
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  for (const [index, child] of freshes.entries()) {
    const counterpart = olds[index];
    if (counterpart) merge(counterpart, child);
    else old.append(child);
  }
  for (const child of olds.slice(freshes.length)) child.remove();
}

/**
 * An `onsubmit` handler that gets the form's fields.
 * @param {(fields: Record<string, string>, form: HTMLFormElement) => unknown} action
 * @returns {(event: SubmitEvent) => void}
 */
export const submitting = (action) => (event) => {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (event.target);
  action(Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, `${value}`])), form);
};

export const redraw = () => dispatchEvent(new Event('redraw'));

/**
 * Relative to the page, for a proxy's prefix, and without the `user:password@` of its address, which `fetch` refuses.
 * @param {string} path
 */
export const urlOf = (path) => new URL(path, location.origin + location.pathname);
