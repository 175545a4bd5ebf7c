import { redraw, urlOf } from './dom.js';

/** @typedef {keyof typeof import('./en.json')} Word */

const LANGUAGE_KEY = 'verdict.language';

/** @type {(name: string) => Promise<Record<Word, string>>} */
const load = async (name) => (await fetch(urlOf(`console/${name}.json`))).json();
const [en, zh] = await Promise.all([load('en'), load('zh')]);

/** @type {'en' | 'zh'} */
export let language = 'en';

/** @param {string} [chosen] */
export function setLanguage(chosen) {
  const preferred = chosen ?? localStorage.getItem(LANGUAGE_KEY) ?? navigator.language;
  language = preferred.startsWith('zh') ? 'zh' : 'en';
  document.documentElement.lang = language === 'zh' ? 'zh-CN' : 'en';
  if (chosen) localStorage.setItem(LANGUAGE_KEY, language);
  redraw();
}

/** @type {(key: Word, values?: Record<string, string | number | null | undefined>) => string} */
export const t = (key, values = {}) =>
  ({ en, zh })[language][key].replace(/\{(\w+)\}/g, (_, name) => `${values[name]}`);

/**
 * For a name that is read from the history, where a later release may have written one that this one lacks.
 * @type {(prefix: 'action' | 'event', name: string) => string}
 */
export const nameOf = (prefix, name) =>
  `${prefix}.${name}` in en ? t(/** @type {Word} */ (`${prefix}.${name}`)) : name;

/** @param {number} value */
export function number(value) {
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: value < 1 ? 2 : 3 };
  return value.toLocaleString(language, digits);
}

const UNITS = /** @type {const} */ ([
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
]);

/**
 * In its largest unit, and the next one too from a minute up.
 * @param {number} ms
 */
export function duration(ms) {
  const [largest, next] = UNITS.filter(([, size]) => ms >= size);
  if (largest === undefined) return t('unit.ms', { n: Math.max(0, Math.floor(ms)) });
  const [unit, size] = largest;
  const whole = t(`unit.${unit}`, { n: Math.floor(ms / size) });
  const rest = next ? Math.floor((ms % size) / next[1]) : 0;
  return next && rest > 0 ? `${whole} ${t(`unit.${next[0]}`, { n: rest })}` : whole;
}

/** @param {number} ms */
export const clockTime = (ms) => new Date(ms).toLocaleTimeString(language, { hourCycle: 'h23' });

/** @param {number} ms */
export const dateTime = (ms) =>
  new Date(ms).toLocaleString(language, { dateStyle: 'medium', timeStyle: 'medium', hourCycle: 'h23' });
