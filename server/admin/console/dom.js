// Pages are built anew at each redraw, and then merged into the document so that focus and selection survive.

const SVG_TAGS = new Set(['svg', 'path', 'line']);
const HANDLERS = ['onclick', 'onsubmit', 'onpointermove', 'onpointerleave'];

/** Control and direction characters in a client's text are spelled out, so that it reads as it is. */
const visible = (text) =>
  text.replace(
    /(?![\n\t])[\p{Cc}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** `tag` may carry classes, as in `p.note`. Children that are not nodes become text. */
export function h(tag, ...children) {
  const [name, ...classes] = tag.split('.');
  const element = SVG_TAGS.has(name)
    ? document.createElementNS('http://www.w3.org/2000/svg', name)
    : document.createElement(name);
  if (classes.length > 0) element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(key)) element[key] = value;
    else if (value !== false && value !== undefined) element.setAttribute(key, value === true ? '' : value);
  }
  for (const child of children.flat(Number.POSITIVE_INFINITY)) {
    if (child instanceof Node) element.append(child);
    else if (child || child === 0) element.append(visible(`${child}`));
  }
  return element;
}

/** Makes `old` equal to `fresh`. A node whose `data-key` differs is replaced, and so loses what was typed into it. */
export function merge(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key) {
    old.replaceWith(fresh);
    return;
  }
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== 'open') old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = fresh[name];
  const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
  for (const [index, child] of freshes.entries()) {
    if (index < olds.length) merge(olds[index], child);
    else old.append(child);
  }
  for (const child of olds.slice(freshes.length)) child.remove();
}

/** An `onsubmit` handler that gets the form's fields. */
export const submitting = (action) => (event) => {
  event.preventDefault();
  action(Object.fromEntries(new FormData(event.target)), event.target);
};

export const redraw = () => dispatchEvent(new Event('redraw'));
