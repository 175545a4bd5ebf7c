import { h, redraw } from './dom.js';
import { clockTime, number } from './words.js';

/** @import { Sample } from '../api/views.js' */

const SAMPLES_SHOWN_MIN = 60;
const SIDE = 1000;

/**
 * Where the pointer is, from 0 to 1. All plots follow it, so that one moment can be read across them.
 * @type {number | undefined}
 */
let pointedAt;

/** @param {PointerEvent} event */
function point(event) {
  const { left, width } = /** @type {Element} */ (event.currentTarget).getBoundingClientRect();
  pointedAt = event.type === 'pointerleave' ? undefined : (event.clientX - left) / width;
  redraw();
}

/**
 * A round figure at or above `value`, whose half is round too.
 * @param {number} value
 */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/**
 * `series` maps a field of the samples to its label.
 * @param {string} title
 * @param {string} unit
 * @param {readonly Sample[]} samples
 * @param {{ [Field in keyof Sample]?: string }} series
 */
export function plot(title, unit, samples, series) {
  const fields = /** @type {(keyof Sample)[]} */ (Object.keys(series));
  const slots = Math.max(samples.length, SAMPLES_SHOWN_MIN) - 1;
  const firstSlot = slots + 1 - samples.length;
  const top = ceiling(Math.max(0, ...samples.flatMap((sample) => fields.map((field) => sample[field] ?? 0))));
  /** @param {number} index */
  const x = (index) => (((firstSlot + index) / slots) * SIDE).toFixed(1);
  /** @param {number} value */
  const y = (value) => (SIDE - (value / top) * SIDE).toFixed(1);
  const pointed = pointedAt === undefined ? -1 : Math.round(pointedAt * slots) - firstSlot;
  const shown = samples[pointed] ?? samples.at(-1);

  // A gap where a second has no value; `h0` makes a value between two gaps a dot.
  /** @param {keyof Sample} field */
  const trace = (field) =>
    samples.map((sample, index) => {
      if (sample[field] === null) return '';
      return `${(samples[index - 1]?.[field] ?? null) === null ? 'M' : 'L'}${x(index)} ${y(sample[field])}h0`;
    });
  const readings = fields.map((field, index) => {
    const value = shown?.[field] ?? null;
    return h(`div.series${index}`, h('dt', series[field]), h('dd', value === null ? '–' : number(value)));
  });
  const box = { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' };
  const [first, last] = [samples[0], samples.at(-1)];
  return h(
    'section.card.plot',
    { 'aria-label': title },
    h('header', h('h2', title), h('span.secondary', samples[pointed] ? clockTime(samples[pointed].atMs) : unit)),
    h('dl', readings),
    h('div.scale', { 'aria-hidden': 'true' }, number(top)),
    h(
      'svg',
      { ...box, onpointermove: point, onpointerleave: point },
      [0, SIDE / 2, SIDE].map((level) => h('line', { x1: 0, x2: SIDE, y1: level, y2: level })),
      fields.map((field, index) => h(`path.series${index}`, { d: trace(field).join('') })).reverse(),
      samples[pointed] && h('line.cursor', { x1: x(pointed), x2: x(pointed), y1: 0, y2: SIDE }),
    ),
    h(
      'div.scale',
      { 'aria-hidden': 'true' },
      first && last && [h('span', clockTime(first.atMs - firstSlot * 1000)), h('span', clockTime(last.atMs))],
    ),
  );
}
