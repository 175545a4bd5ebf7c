// The routes that repair: Seata's control routes, and ours.

import type { GlobalStatus } from '../../../codec/enums.js';
import type { Dispatcher } from '../repairs/dispatcher.js';
import type { RepairRequest } from '../repairs/repairer.js';
import { BadRequest, failure, type HttpReply, type HttpRequest, type Route, success } from '../route.js';
import { decisionIn } from '../states.js';
import { type AnyControl, CONTROLS, OWN_CONTROLS, pathOf, RETRY_ALL_PATH, RETRYABLE } from './control-table.js';
import { Parameters } from './parameters.js';
import type { Stuck } from './stuck.js';
import type { RetriedAll } from './views.js';

/** Someone who confirms a repair has read what it risks under one decision, and an application may decide meanwhile. */
function statusesFor({ allowedIn }: AnyControl, ifDecision: string | undefined): readonly GlobalStatus[] {
  if (ifDecision === undefined) return allowedIn;
  if (!['commit', 'rollback', 'none'].includes(ifDecision)) {
    throw new BadRequest('ifDecision must be commit, rollback or none');
  }
  return allowedIn.filter((status) => (decisionIn(status) ?? 'none') === ifDecision);
}

function requestOf(control: AnyControl, { parameters, user = '', peerHost: peer }: HttpRequest): RepairRequest {
  const { action } = control;
  const given = new Parameters(parameters);
  const allowedIn = statusesFor(control, given.text('ifDecision'));
  const xid = given.requiredText('xid');
  const namesRow = action === 'unlock' && CONTROLS.includes(control as (typeof CONTROLS)[number]);
  const row = namesRow
    ? {
        resourceId: given.requiredText('resourceId'),
        table: given.requiredText('tableName'),
        pk: given.requiredText('pk'),
      }
    : undefined;
  const branchId = namesRow || action.endsWith('-branch') ? `${given.requiredId('branchId')}` : undefined;
  return { action, allowedIn, xid, branchId, row, user, peer };
}

export function controlRoutes(dispatcher: Dispatcher, stuck: Stuck): Route[] {
  async function repair(control: AnyControl, request: HttpRequest): Promise<HttpReply> {
    const problem = await dispatcher.repair(requestOf(control, request)).finally(() => stuck.forget());
    return problem === null ? success(null) : failure(problem);
  }

  async function retryAll({ parameters, user = '', peerHost: peer }: HttpRequest): Promise<HttpReply> {
    const members = await stuck.membersOf(new Parameters(parameters).requiredText('group'));
    if (members.length === 0) return failure('no transaction is in that group now');
    const requests = members.map(
      ({ xid }): RepairRequest => ({ action: 'retry', allowedIn: RETRYABLE, xid, user, peer }),
    );
    const results = await dispatcher.repairAll(requests, members[0]?.waitingFor?.reachableVia?.node);
    const problems = results.filter((problem) => problem !== null);
    const [tried, unfinished] = [members.length, problems.length];
    return success({ tried, finished: tried - unfinished, problem: problems[0] ?? null } satisfies RetriedAll);
  }

  const routeOf =
    (access: Route['access']) =>
    (control: AnyControl): Route => ({
      methods: [control.method],
      path: pathOf(control),
      access,
      handle: (request) => repair(control, request),
    });
  return [
    ...CONTROLS.map(routeOf('namingserver')),
    ...OWN_CONTROLS.map(routeOf('login')),
    { methods: ['PUT'], path: RETRY_ALL_PATH, access: 'login', handle: retryAll },
  ];
}
