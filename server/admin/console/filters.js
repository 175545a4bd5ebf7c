import { queryOf, refreshAll } from './api.js';
import { h, submitting } from './dom.js';
import { address, link } from './parts.js';
import { t } from './words.js';

/**
 * Times are in milliseconds, so that a link means the same in every time zone.
 * @typedef {{ applicationId?: string, from?: string, to?: string, q?: string }} Filter
 */

const MINUTE_MS = 60_000;

/** @param {string | undefined} ms */
function toLocalMinute(ms) {
  const date = new Date(Number(ms));
  const local = new Date(date.getTime() - date.getTimezoneOffset() * MINUTE_MS);
  return Number.isNaN(local.getTime()) ? undefined : local.toISOString().slice(0, 16);
}

/** @type {(minute: string | undefined, extraMs: number) => number | undefined} */
const toMs = (minute, extraMs) => (minute ? new Date(minute).getTime() + extraMs : undefined);

/** @param {Filter} filter */
export const isFiltered = (filter) => `${queryOf(filter)}` !== '';

/**
 * A form with a field for each key of `filter`. The page's parameters in `kept` stay as they are.
 * @type {(page: string, filter: Filter, kept?: import('./api.js').Query) => Element}
 */
export function filterForm(page, filter, kept = {}) {
  /** @param {keyof Filter} name */
  function field(name) {
    const attributes =
      name === 'from' || name === 'to'
        ? { type: 'datetime-local', value: toLocalMinute(filter[name]) }
        : { value: filter[name], autocomplete: 'off', autocapitalize: 'none', spellcheck: 'false' };
    return h(`label.${name}`, t(`filter.${name}`), h('input', { name, ...attributes }));
  }
  const onsubmit = submitting(({ applicationId, from, to, q }) => {
    const times = { from: toMs(from, 0), to: toMs(to, MINUTE_MS - 1) };
    location.assign(address(page, { ...kept, applicationId: applicationId?.trim(), q: q?.trim(), ...times }));
    refreshAll();
  });
  return h(
    'form.filter',
    { onsubmit },
    /** @type {(keyof Filter)[]} */ (Object.keys(filter)).map(field),
    h('button', t('q' in filter ? 'rows.find' : 'filter')),
    isFiltered(filter) && link(page, kept, t('filter.clear')),
  );
}
