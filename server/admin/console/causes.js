// What needs attention, with one line for each cause.

import { conditions, watch } from './api.js';
import { withAttempts } from './attempts.js';
import { h } from './dom.js';
import * as parts from './parts.js';
import { retryAllButton } from './repairs.js';
import { duration, number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @import { Child } from './dom.js'
 */

const { address, card, link, secondary, spaced } = parts;

/** @type {(tone: string, count: number, about: Child, buttons: Child) => Element} */
const line = (tone, count, about, buttons) =>
  h(`li.${tone}`, h('strong.count', number(count)), h('div.about', about), h('div.buttons', buttons));

/**
 * On the group's own page it has the advice in place of a link.
 * @type {(group: View.CauseGroup, hasLink: boolean) => Element}
 */
export function groupLine(group, hasLink) {
  const { id, count, oldestAgeMs, example } = group;
  const { xid, cause, waitingFor } = example;
  const href = count === 1 ? address('transaction', { xid }) : address('transactions', { group: id });
  const age = t(count === 1 ? 'causes.age' : 'causes.oldest', { age: duration(oldestAgeMs) });
  const error = cause === 'rm-absent' ? '' : parts.shortError(withAttempts(example));
  return line(
    parts.toneOf(example),
    count,
    [
      h('h3', t(`cause.${cause}`)),
      waitingFor &&
        spaced(parts.rmOf(waitingFor), parts.code(waitingFor.resourceId), error && secondary(parts.briefError(error))),
      secondary(count === 1 ? spaced(parts.xidLink(xid), h('bdi', example.name), age) : age),
      !hasLink && h('p.advice', t(`advice.${cause}`)),
    ],
    [
      count > 1 && retryAllButton(group),
      hasLink && parts.pageButton(t(count === 1 ? 'causes.open' : 'causes.list'), href),
    ],
  );
}

/** @param {number} count */
const orphansLine = (count) =>
  line(
    'failed',
    count,
    [h('h3', t('cause.orphaned')), secondary(t('causes.orphaned'))],
    parts.pageButton(t('causes.rows'), address('rows', { orphaned: 'true' })),
  );

/**
 * What will not end without an operator comes first, however many others are retrying.
 * @param {View.CauseGroup} group
 */
const rankOf = ({ example }) => ['failed', 'stopped', 'open', 'retrying'].indexOf(example.state);

/** @type {(title: string, limit: number) => Element} */
export function causesCard(title, limit) {
  const causes = watch('causes')?.data;
  const orphaned = conditions()?.orphanedLocks ?? 0;
  if (causes === undefined) return card(title, undefined, parts.loading());
  const { groups, examined, total } = causes;
  const shown = groups.toSorted((a, b) => rankOf(a) - rankOf(b)).slice(0, limit);
  const lines = [...(orphaned > 0 ? [orphansLine(orphaned)] : []), ...shown.map((group) => groupLine(group, true))];
  return card(
    title,
    [
      examined < total && h('span.secondary', t('causes.examined', { n: number(examined), total: number(total) })),
      shown.length < groups.length && link('transactions', {}, t('overview.showAll', { total: number(total) })),
    ],
    lines.length > 0
      ? h('ul.causes', lines)
      : h('p.empty', t(conditions()?.storeProblem ? 'error.unavailable' : 'empty.attention')),
  );
}
