import { call, refreshAll } from './api.js';
import { h } from './dom.js';
import { code } from './parts.js';
import { t } from './words.js';

/**
 * @import * as View from '../api/views.js'
 * @typedef {'retry' | 'stop' | 'resume' | 'force-delete' | 'delete-branch' | 'resume-branch'} Action
 * @typedef {[action: Action, transaction: View.TransactionDetail, branch?: View.BranchView]} Repair
 */

const DESTRUCTIVE = ['force-delete', 'delete-branch'];

/**
 * What came of the last repair, until the operator goes to another page.
 * @type {{ tone: string, text: string } | undefined}
 */
export let notice;
addEventListener('hashchange', () => {
  notice = undefined;
});

/**
 * Cancel has the focus, and what cannot be undone also needs a tick.
 * @type {(...repair: Repair) => Promise<boolean>}
 */
function confirm(action, transaction, branch) {
  const isDestructive = DESTRUCTIVE.includes(action);
  /** @type {import('./words.js').Word} */
  const risk = action === 'force-delete' ? `risk.${action}.${transaction.decision ?? 'open'}` : `risk.${action}`;
  const dialog = /** @type {HTMLDialogElement} */ (
    h(
      'dialog',
      { 'aria-labelledby': 'question', 'aria-describedby': 'risk' },
      h(
        'form',
        { method: 'dialog' },
        h('h2', { id: 'question' }, t(`confirm.${action}`)),
        h('p', code(transaction.xid), branch && [h('br'), code(`${branch.branchId} · ${branch.resourceId}`)]),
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

/** @type {(...repair: Repair) => Promise<void>} */
async function repair(action, transaction, branch) {
  const route = transaction.actions[action];
  if (!route || !(await confirm(action, transaction, branch))) return;
  const { method, path } = route;
  const pending = { tone: 'open', text: t('repair.working') };
  notice = pending;
  refreshAll();
  const reply = await call(method, path, { xid: transaction.xid, branchId: branch?.branchId });
  if (notice === pending) {
    notice = reply.success
      ? { tone: 'good', text: t(`done.${action}`) }
      : { tone: 'failed', text: t('repair.failed', { action: t(`action.${action}`), cause: reply.message }) };
  }
  refreshAll();
}

/**
 * Nothing if the action does not apply.
 * @type {(...repair: Repair) => Element | undefined}
 */
export function repairButton(action, transaction, branch) {
  if (!(action in transaction.actions)) return undefined;
  const isAdvised = action === (transaction.state === 'stopped' ? 'resume' : 'retry');
  const style = DESTRUCTIVE.includes(action) ? 'danger' : isAdvised ? 'primary' : 'plain';
  const onclick = () => repair(action, transaction, branch);
  return h(`button.${style}`, { type: 'button', onclick }, t(`action.${action}`));
}
