import { type BranchStatus, BranchType, type GlobalStatus, nameOf } from '../../codec/enums.js';
import { ClusterNode, type NodeBackend } from '../cluster-node.js';
import {
  type AddBranchResult,
  type Branch,
  type DuePage,
  type Found,
  type GroupScope,
  LEASE_MS,
  type LockFilter,
  type Member,
  type Moved,
  type Page,
  type PageRequest,
  type ReportBranchResult,
  type RowLock,
  type StatusCount,
  type Store,
  type StoreContext,
  type Transaction,
  type TransactionFilter,
  type Transition,
  UNATTENDED_MS,
} from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import { within } from './endpoint.js';
import { Flusher } from './flusher.js';
import { RedisInspection } from './inspection.js';
import { Janitor } from './janitor.js';
import { type Link, listOf } from './link.js';
import {
  type FoundReply,
  idOf,
  lockOf,
  movedOf,
  outcomeOf,
  type StoredGlobal,
  type StoredLock,
  transactionOf,
} from './replies.js';
import { Survey } from './survey.js';

const PING_MS = 3000;
const ADDED: AddBranchResult = { kind: 'added' };

type AddBranchReply = true | ['gone' | 'closed', status: number] | ['conflict', row: number, lock: StoredLock];

interface DueReply {
  readonly due: readonly StoredGlobal[];
  readonly at: number;
  readonly before: number | false;
  readonly isUneven: boolean;
}

const statusesOf = ({ from }: Transition): string => `,${from.join()},`;

const nodeBackendOf = (flusher: Flusher): NodeBackend => ({
  reserveIds: (worker, floor, count) => flusher.submit(['reserveIds', `${worker}`, floor, count]).then(Number),
  heartbeat: (node, ms) => flusher.submit(['heartbeat', `${node.host}:${node.port}`, JSON.stringify(node), ms]),
  nodes: async () => listOf(await flusher.submit<string[]>(['nodes'])).map((record) => JSON.parse(record)),
  leave: (node) => flusher.submit(['leave', `${node.host}:${node.port}`]),
});

/** Redis settles every race, in scripts on Seata's own keys. The operations themselves are in lua/. */
export class RedisStore implements Store {
  readonly shared = true;
  private readonly survey: Survey;
  private readonly inspection: RedisInspection;
  private readonly janitor: Janitor;

  private constructor(
    private readonly link: Link,
    private readonly flusher: Flusher,
    private readonly node: ClusterNode,
    context: StoreContext,
  ) {
    this.survey = new Survey(link);
    this.inspection = new RedisInspection(this.survey, (xid) => this.read(xid), link.prefixes.seata);
    this.janitor = new Janitor(this.survey, context);
    this.janitor.start();
  }

  static async open(link: Link, replicas: number, context: StoreContext): Promise<RedisStore> {
    const flusher = new Flusher(link, replicas, context);
    return new RedisStore(link, flusher, await ClusterNode.join(nodeBackendOf(flusher), context), context);
  }

  nextId(): bigint {
    return this.node.nextId();
  }

  async begin({ xid, applicationId, group, name, timeoutMs, beginTimeMs }: Transaction): Promise<void> {
    const times = [`${timeoutMs}`, `${beginTimeMs}`, `${beginTimeMs + timeoutMs}`];
    await this.flusher.submit(['begin', xid, idOf(xid), applicationId, group, name, ...times]);
  }

  async addBranch(xid: string, branch: Branch, lockKey: string): Promise<AddBranchResult> {
    const rows = parseRows(branch.resourceId, lockKey);
    const tablesAndPks: string[] = [];
    for (const { table, pk } of rows) tablesAndPks.push(table, pk);
    const reply = await this.flusher.submit<AddBranchReply>([
      'addBranch',
      xid,
      idOf(xid),
      `${branch.branchId}`,
      nameOf(BranchType, branch.type),
      `${branch.status}`,
      branch.resourceId,
      branch.clientId,
      branch.applicationData,
      tablesAndPks,
    ]);
    if (reply === true) return ADDED;
    if (reply[0] === 'conflict') return { kind: 'conflict', lock: lockOf(rows[reply[1]] as Row, reply[2]) };
    const exists = reply[0] === 'closed';
    return { kind: 'closed', status: exists ? (reply[1] as GlobalStatus) : outcomeOf(reply[1]), exists };
  }

  reportBranch(xid: string, branchId: bigint, status: BranchStatus, data: string): Promise<ReportBranchResult> {
    return this.flusher.submit(['reportBranch', xid, idOf(xid), `${branchId}`, `${status}`, data]);
  }

  move(xid: string, transition: Transition, nowMs: number, reason = ''): Promise<Moved> {
    const { to, rows, onlyInTime = false } = transition;
    return this.flusher
      .submit<FoundReply>(['move', xid, idOf(xid), statusesOf(transition), `${to}`, rows, onlyInTime && nowMs, reason])
      .then(movedOf);
  }

  async finishBranch(xid: string, branchId: bigint): Promise<void> {
    await this.flusher.submit(['finishBranch', xid, `${branchId}`]);
  }

  finish(xid: string, transition: Transition): Promise<boolean> {
    return this.flusher.submit(['finish', xid, idOf(xid), statusesOf(transition), transition.to]);
  }

  async read(xid: string): Promise<Found> {
    const { status, transaction } = movedOf(await this.flusher.submit(['read', xid, idOf(xid)]));
    return { status, transaction };
  }

  async status(xid: string): Promise<GlobalStatus> {
    return (await this.read(xid)).status;
  }

  now(): number {
    return this.node.now();
  }

  async holders(rows: readonly Row[]): Promise<RowLock[]> {
    const locks = await this.flusher.submit<(StoredLock | false)[]>(['holders', rows.map(({ key }) => key)]);
    return listOf(locks).flatMap((lock, at) => (lock ? lockOf(rows[at] as Row, lock) : []));
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    return this.flusher.submit(['unlock', xid, row.key]);
  }

  async due(statuses: readonly GlobalStatus[], nowMs: number, cursor = '[0,false]'): Promise<DuePage> {
    const question = [statuses.map(String), ...JSON.parse(cursor), `${nowMs}`, UNATTENDED_MS];
    const { due, at, before, isUneven } = await this.survey.ask<DueReply>('due', ...question);
    if (isUneven) this.janitor.mendListsSoon();
    return {
      due: listOf(due).map((global) => {
        const { xid, status, beginTimeMs, timeoutMs } = transactionOf(global);
        return { xid, status, beginTimeMs, timeoutMs };
      }),
      cursor: at < statuses.length ? JSON.stringify([at, before]) : undefined,
    };
  }

  claim(xid: string): Promise<boolean> {
    return this.flusher.submit(['claim', xid, `${LEASE_MS}`]);
  }

  async release(xid: string): Promise<void> {
    await this.flusher.submit(['release', xid]);
  }

  listTransactions(filter: TransactionFilter, page: PageRequest): Promise<Page<Transaction>> {
    return this.inspection.listTransactions(filter, page);
  }

  listLocks(filter: LockFilter, page: PageRequest): Promise<Page<RowLock>> {
    return this.inspection.listLocks(filter, page);
  }

  census(): Promise<StatusCount[]> {
    return this.inspection.census();
  }

  ping(): Promise<void> {
    return within(PING_MS, this.survey.ping(this.flusher.replicas));
  }

  announce(listed: boolean): Promise<void> {
    return this.node.announce(listed);
  }

  members(): Promise<Member[]> {
    return this.node.members();
  }

  async groups({ namespace, cluster }: GroupScope): Promise<string[]> {
    return listOf(await this.flusher.submit<string[]>(['groups', namespace, cluster])).toSorted();
  }

  async setGroup({ namespace, cluster }: GroupScope, group: string, mapped: boolean): Promise<void> {
    await this.flusher.submit(['setGroup', namespace, cluster, group, mapped]);
  }

  async close(): Promise<void> {
    this.janitor.stop();
    await this.flusher.drain();
    await this.node.close();
    this.link.close();
  }
}
