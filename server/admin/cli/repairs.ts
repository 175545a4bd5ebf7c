import type { Action } from '../api/control-table.js';
import type { Lookup } from '../api/views.js';
import { CommandError } from './client.js';
import type { Command } from './questions.js';
import { words } from './text.js';

const repair = (action: Action, operands: string[], help: string): Command => ({
  operands,
  help,
  async run({ node, operands: [xid, branchId], confirm }) {
    const { live, outcome } = await node.ask<Lookup>('transaction', { xid });
    if (live === null) throw new CommandError(outcome ? `it has finished: ${outcome}` : 'there is no such transaction');
    const route = live.actions[action];
    if (route === undefined) throw new CommandError(`${action} does not apply while it is ${live.status}`);
    const risk = action === 'force-delete' ? `risk.${action}.${live.decision ?? 'open'}` : `risk.${action}`;
    await confirm(`${words(`effect.${action}`)}\n${words('confirm.risk')}${words(risk)}`);
    await node.call(route.method, route.path, { xid, branchId });
    const after = await node.ask<Lookup>('transaction', { xid });
    const status = after.live?.status ?? after.outcome ?? 'Finished';
    return {
      json: { xid, action, status, finished: after.live === null },
      text: `${words(`done.${action}`)} Status: ${status}`,
    };
  },
});

export const REPAIRS: Readonly<Record<string, Command>> = {
  retry: repair('retry', ['XID'], 'tell its branches the decision again, now'),
  stop: repair('stop', ['XID'], 'stop retrying it'),
  resume: repair('resume', ['XID'], 'retry it again after a stop'),
  'force-delete': repair('force-delete', ['XID'], 'remove it and free its rows, telling no RM'),
  'delete-branch': repair('delete-branch', ['XID', 'BRANCH'], 'remove a branch whose data was repaired by hand'),
  'resume-branch': repair('resume-branch', ['XID', 'BRANCH'], 'call a stopped branch again'),
};
