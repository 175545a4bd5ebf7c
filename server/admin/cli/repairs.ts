import { type Action, OWN_PREFIX, RETRY_ALL_PATH } from '../api/control-table.js';
import type * as View from '../api/views.js';
import { CommandError } from './client.js';
import { type Answer, type Command, type Invocation, paragraphs } from './command.js';
import { lockTable } from './tables.js';
import { columns, words } from './text.js';

const ROWS_SHOWN = '20';

const warningOf = (action: string, riskKey = `risk.${action}`): string =>
  `${words(`effect.${action}`)}\n${words('confirm.risk')}${words(riskKey)}`;

function requireLive({ live, outcome, orphanedLocks }: View.Lookup): View.TransactionDetail {
  if (live) return live;
  if (orphanedLocks > 0) throw new CommandError('only its locks are left; see verdict admin unlock');
  throw new CommandError(outcome ? `it has finished: ${outcome}` : 'there is no such transaction');
}

const repair = (action: Action, operands: string[], help: string): Command => ({
  operands,
  help,
  async run({ node, operands: [xid, branchId], confirm }) {
    const live = requireLive(await node.ask<View.Lookup>('transaction', { xid }));
    const route = live.actions[action];
    if (route === undefined) throw new CommandError(`${action} does not apply while it is ${live.status}`);
    if (action === 'force-delete-branch' && live.state === 'open') {
      throw new CommandError('it is still open, and could commit without that branch; roll it back first');
    }
    await confirm(
      warningOf(action, action === 'force-delete' ? `risk.${action}.${live.decision ?? 'open'}` : undefined),
    );
    await node.call(route.method, route.path, { xid, branchId, ifDecision: live.decision ?? 'none' });
    const after = await node.ask<View.Lookup>('transaction', { xid });
    const status = after.live?.status ?? after.outcome ?? 'Finished';
    const advice = after.live?.cause === 'branch-deleted' ? `\n${words('advice.branch-deleted')}` : '';
    return {
      json: { xid, action, status, finished: after.live === null },
      text: `${words(`done.${action}`)} Status: ${status}${advice}`,
    };
  },
});

async function unlock({ node, operands: [xid], confirm }: Invocation): Promise<Answer> {
  const { live } = await node.ask<View.Lookup>('transaction', { xid });
  if (live) throw new CommandError(`it is ${live.status} and still needs its rows; see verdict admin show`);
  const { data, total } = await node.page<View.Lock>('locks', { xid, pageSize: ROWS_SHOWN });
  if (total === 0) throw new CommandError('it holds no rows');
  await confirm(
    paragraphs(lockTable(data, ''), total > data.length && `and ${total - data.length} more`, warningOf('unlock')),
  );
  await node.call('DELETE', `${OWN_PREFIX}unlock`, { xid });
  return { json: { xid, action: 'unlock', rows: total }, text: words('done.unlock') };
}

async function retryAll({ node, operands: [id], confirm }: Invocation): Promise<Answer> {
  const group = (await node.ask<View.Causes>('causes')).groups.find((one) => one.id === id);
  if (group === undefined) throw new CommandError('no transaction is in that group now; see verdict admin causes');
  const { count, example, canRetry } = group;
  if (!canRetry) throw new CommandError(`a retry does not help here. ${words(`advice.${example.cause}`)}`);
  const facts = columns([
    ['Transactions', count],
    ['Cause', words(`cause.${example.cause}`)],
    ['Resource', example.waitingFor?.resourceId],
  ]);
  await confirm(paragraphs(facts, warningOf('retry-all')));
  const { data } = await node.call<View.RetriedAll>('PUT', RETRY_ALL_PATH, { group: id });
  const done = words('done.retry-all', { ...data });
  if (data.problem !== null) throw new CommandError(`${done} The first of the others: ${data.problem}`);
  return { json: data, text: done };
}

/** The safe ones first. */
export const REPAIRS: Readonly<Record<string, Command>> = {
  retry: repair('retry', ['XID'], 'tell its branches the decision again, now'),
  'retry-all': { operands: ['GROUP'], help: 'retry all that have one cause', run: retryAll },
  rollback: repair('rollback', ['XID'], 'roll back an open transaction now'),
  stop: repair('stop', ['XID'], 'stop retrying it'),
  resume: repair('resume', ['XID'], 'retry it again after a stop'),
  'resume-branch': repair('resume-branch', ['XID', 'BRANCH'], 'call a stopped branch again'),
  'delete-branch': repair('delete-branch', ['XID', 'BRANCH'], 'remove a branch whose data was repaired by hand'),
  'force-delete-branch': repair(
    'force-delete-branch',
    ['XID', 'BRANCH'],
    'give up a branch whose service is gone for good',
  ),
  unlock: { operands: ['XID'], help: 'free the rows of a transaction that no longer exists', run: unlock },
  'force-delete': repair('force-delete', ['XID'], 'remove it and free its rows, telling no RM'),
};
