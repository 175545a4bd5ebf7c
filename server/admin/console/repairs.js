import { call, conditions, hurry, refreshAll } from './api.js';
import { h, redraw } from './dom.js';
import { code } from './parts.js';
import { number, t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @typedef {'rollback' | 'retry' | 'stop' | 'resume' | 'force-delete' | `${'delete' | 'force-delete' | 'resume'}-branch`} Action
 * @typedef {'primary' | 'plain' | 'danger'} Style
 * @typedef {{ tone: string, text: string }} Notice
 */

/**
 * @typedef {object} Repair
 * @property {Action | 'unlock' | 'retry-all'} action
 * @property {{ method: string, path: string }} route
 * @property {import('./api.js').Query} parameters
 * @property {import('./dom.js').Child} subject What it acts on.
 * @property {number} [count] Of how many transactions, if of several.
 * @property {import('./words.js').Word} risk
 * @property {(data: unknown) => Notice} [describe] Words an answer that says more than that it is done.
 */

/** Those that cannot be undone. The console does not offer `delete`, but the history may hold one. */
export const ERASING = ['delete', 'force-delete', 'delete-branch', 'force-delete-branch', 'unlock'];

/**
 * What came of the last repair, until the operator goes to another page.
 * @type {Notice | undefined}
 */
export let notice;
addEventListener('hashchange', () => {
  notice = undefined;
});

/**
 * Cancel has the focus, and what cannot be undone also needs a tick.
 * @type {(repair: Repair) => Promise<boolean>}
 */
function confirm({ action, subject, count = 1, risk }) {
  const isDestructive = ERASING.includes(action);
  const dialog = /** @type {HTMLDialogElement} */ (
    h(
      'dialog',
      { 'aria-labelledby': 'question', 'aria-describedby': 'risk' },
      h(
        'form',
        { method: 'dialog' },
        h('h2', { id: 'question' }, t(`confirm.${action}`, { n: number(count) })),
        h('p', subject),
        h('p', t(`effect.${action}`)),
        h(`p.notice.${isDestructive ? 'failed' : 'retrying'}`, { id: 'risk' }, h('strong', t('confirm.risk')), t(risk)),
        isDestructive && h('label.tick', h('input', { type: 'checkbox', required: true }), t('confirm.understood')),
        h(
          'div.buttons',
          h('button', { type: 'button', autofocus: true, onclick: () => dialog.close() }, t('confirm.cancel')),
          h(`button.${isDestructive ? 'destroy' : 'primary'}`, { value: 'yes' }, t(`action.${action}`)),
        ),
      ),
    )
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(dialog.returnValue === 'yes');
    }),
  );
}

/** @type {(repair: Repair) => Promise<void>} */
async function perform(repair) {
  if (!(await confirm(repair))) return;
  const { action, route, parameters, describe } = repair;
  const pending = { tone: 'open', text: t('repair.working') };
  notice = pending;
  scrollTo(0, 0);
  redraw();
  const reply = await call(route.method, route.path, parameters);
  if (notice === pending) {
    // Without an answer from the node, it may have been done all the same.
    const failure = reply.code === '' ? 'repair.unknown' : 'repair.failed';
    notice = reply.success
      ? (describe?.(reply.data) ?? { tone: 'good', text: t(`done.${action}`) })
      : { tone: 'failed', text: t(failure, { action: t(`action.${action}`), cause: reply.message }) };
  }
  // Another node may be the one to finish it, a moment later.
  hurry();
  refreshAll();
}

/**
 * Nothing for an account that may only look.
 * @type {(style: Style, repair: Repair) => Element | undefined}
 */
function button(style, repair) {
  const { isReadOnly, storeProblem } = conditions() ?? {};
  const attributes = { type: 'button', disabled: Boolean(storeProblem), onclick: () => perform(repair) };
  // With its own key, so that a button which has the focus never turns into another repair.
  return isReadOnly
    ? undefined
    : h(`button.${style}`, { ...attributes, 'data-key': repair.action }, t(`action.${repair.action}`));
}

/**
 * Nothing if the action does not apply.
 * @type {(action: Action, style: Style, transaction: View.TransactionDetail, branch: View.BranchView | null) => Element | undefined}
 */
export function repairButton(action, style, { xid, decision, actions }, branch) {
  const route = actions[action];
  if (route === undefined) return undefined;
  return button(style, {
    action,
    route,
    // The risk that is confirmed depends on the decision, which the application may make while the dialog is open.
    parameters: { xid, branchId: branch?.branchId, ifDecision: decision ?? 'none' },
    subject: [code(xid), branch && [h('br'), code(`${branch.type} · ${branch.resourceId} · ${branch.branchId}`)]],
    risk: action === 'force-delete' ? `risk.${action}.${decision ?? 'open'}` : `risk.${action}`,
  });
}

/** @param {string} xid */
export const unlockButton = (xid) =>
  button('danger', {
    action: 'unlock',
    route: { method: 'DELETE', path: '/api/v1/verdict/unlock' },
    parameters: { xid },
    subject: code(xid),
    risk: 'risk.unlock',
  });

/** @param {unknown} data */
function describeRetries(data) {
  const { tried, finished, problem } = /** @type {View.RetriedAll} */ (data);
  const text = t('done.retry-all', { tried: number(tried), finished: number(finished) });
  return problem === null
    ? { tone: 'good', text }
    : { tone: 'retrying', text: `${text} ${t('repair.firstProblem', { problem })}` };
}

/** @param {View.CauseGroup} group */
export const retryAllButton = ({ id, count, canRetry, example: { cause, waitingFor } }) =>
  canRetry &&
  button('primary', {
    action: 'retry-all',
    route: { method: 'PUT', path: '/api/v1/verdict/retryAll' },
    parameters: { group: id },
    count,
    subject: [t(`cause.${cause}`), waitingFor && [h('br'), code(waitingFor.resourceId)]],
    risk: 'risk.retry-all',
    describe: describeRetries,
  });
