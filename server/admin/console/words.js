import { redraw } from './dom.js';

const LANGUAGE_KEY = 'verdict.language';

const load = async (name) => (await fetch(`console/${name}.json`)).json();
const [en, zh] = await Promise.all(['en', 'zh'].map(load));

export let language;

export function setLanguage(chosen) {
  const preferred = chosen ?? localStorage.getItem(LANGUAGE_KEY) ?? navigator.language;
  language = preferred.startsWith('zh') ? 'zh' : 'en';
  document.documentElement.lang = language === 'zh' ? 'zh-CN' : 'en';
  if (chosen) localStorage.setItem(LANGUAGE_KEY, language);
  redraw();
}

export const t = (key, values = {}) => ({ en, zh })[language][key].replace(/\{(\w+)\}/g, (_, name) => values[name]);

export function number(value) {
  const digits = value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: value < 1 ? 2 : 3 };
  return value.toLocaleString(language, digits);
}

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
  ['ms', 1],
];

/** In its largest unit, and the next one too from a minute up. */
export function duration(ms) {
  const largest = UNITS.findIndex(([, size]) => ms >= size || size === 1);
  const [[unit, size], [nextUnit, nextSize] = []] = UNITS.slice(largest);
  const whole = t(`unit.${unit}`, { n: Math.max(0, Math.floor(ms / size)) });
  const rest = size < 60_000 ? 0 : Math.floor((ms % size) / nextSize);
  return rest === 0 ? whole : `${whole} ${t(`unit.${nextUnit}`, { n: rest })}`;
}

export const clockTime = (ms) => new Date(ms).toLocaleTimeString(language, { hourCycle: 'h23' });

export const dateTime = (ms) =>
  new Date(ms).toLocaleString(language, { dateStyle: 'medium', timeStyle: 'medium', hourCycle: 'h23' });
