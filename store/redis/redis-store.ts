import type { BranchStatus, GlobalStatus } from '../../codec/enums.js';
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
import { Flusher } from './flusher.js';
import { Health, type Safeguards } from './health.js';
import { RedisInspection } from './inspection.js';
import { Janitor } from './janitor.js';
import { type Link, listOf } from './link.js';
import { inSteps, ManyRows, ROWS_PER_STEP } from './many-rows.js';
import { idOf, type Operation, tablesAndPksOf, valuesOfBranch } from './operation.js';
import { Recovery } from './recovery.js';
import { type AddBranchReply, type FoundReply, lockOf, movedOf, outcomeOf, type StoredLock } from './replies.js';
import type { ServerFacts } from './server-facts.js';
import { Survey } from './survey.js';

const ADDED: AddBranchResult = { kind: 'added' };
const NO_ROWS: readonly Row[] = [];

interface DueReply {
  readonly due: readonly Readonly<Record<'xid' | 'status' | 'beginTime' | 'timeout', string>>[];
  readonly at: number;
  readonly before: number | false;
  readonly isUneven: boolean;
  readonly hasLeavers: boolean;
}

const statusesOf = ({ from }: Transition): string => `,${from.join()},`;

function resultOf(reply: AddBranchReply, rows: readonly Row[]): AddBranchResult {
  if (reply === true) return ADDED;
  if (reply.kind === 'conflict') return { kind: 'conflict', lock: lockOf(rows[reply.row] as Row, reply.lock) };
  const exists = reply.kind === 'closed';
  return { kind: 'closed', status: exists ? (reply.status as GlobalStatus) : outcomeOf(reply.status), exists };
}

const nodeBackendOf = (flusher: Flusher, recovery: Recovery): NodeBackend => ({
  async reserveIds(worker, floor, count) {
    const start = Number(await flusher.submit(['reserveIds', `${worker}`, floor, count]));
    recovery.reservedIds = { worker, end: start + count };
    return start;
  },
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
  private readonly manyRows: ManyRows;

  private constructor(
    private readonly link: Link,
    private readonly flusher: Flusher,
    private readonly node: ClusterNode,
    private readonly health: Health,
    context: StoreContext,
  ) {
    this.survey = new Survey(link);
    this.manyRows = new ManyRows(flusher, this.survey);
    this.inspection = new RedisInspection(this.survey, (xid) => this.read(xid));
    this.janitor = new Janitor(this.survey, context);
    this.janitor.start();
  }

  static async open(
    link: Link,
    safeguards: Safeguards,
    facts: ServerFacts,
    context: StoreContext,
  ): Promise<RedisStore> {
    const recovery = new Recovery(link, context);
    const flusher = new Flusher(link, recovery, safeguards.replicas, context);
    const node = await ClusterNode.join(nodeBackendOf(flusher, recovery), context).catch(async (error) => {
      await flusher.close();
      throw error;
    });
    return new RedisStore(link, flusher, node, new Health(link, flusher, safeguards, facts, context), context);
  }

  nextId(): bigint {
    return this.node.nextId();
  }

  now(): number {
    return this.node.now();
  }

  async begin({ xid, applicationId, group, name, timeoutMs, beginTimeMs }: Transaction): Promise<void> {
    const times = [`${timeoutMs}`, `${beginTimeMs}`, `${beginTimeMs + timeoutMs}`];
    await this.submit(['begin', xid, idOf(xid), applicationId, group, name, ...times]);
  }

  addBranch(xid: string, branch: Branch, lockKey: string): Promise<AddBranchResult> {
    const rows = parseRows(branch.resourceId, lockKey);
    const add = (): Promise<AddBranchReply> =>
      rows.length > ROWS_PER_STEP
        ? this.manyRows.addBranch(xid, branch, rows)
        : this.flusher.submit(['addBranch', ...valuesOfBranch(xid, branch), tablesAndPksOf(rows)]);
    return this.manyRows.inTurn(xid, rows, add).then((reply) => resultOf(reply, rows));
  }

  reportBranch(xid: string, branchId: bigint, status: BranchStatus, data: string): Promise<ReportBranchResult> {
    return this.submit(['reportBranch', xid, idOf(xid), `${branchId}`, `${status}`, data]);
  }

  move(xid: string, transition: Transition, nowMs: number, reason = ''): Promise<Moved> {
    const { to, rows, onlyInTime = false } = transition;
    const from = statusesOf(transition);
    return this.submit<FoundReply>(['move', xid, idOf(xid), from, `${to}`, rows, onlyInTime && nowMs, reason]).then(
      (reply) => {
        if (typeof reply === 'number' || reply[2] !== 'rows-left') return movedOf(reply);
        return (rows === 'release' ? this.manyRows.free(xid) : this.manyRows.mark(xid)).then(() => movedOf(reply));
      },
    );
  }

  async finishBranch(xid: string, branchId: bigint): Promise<void> {
    const reply = await this.submit<true | { heirs: string[] }>(['finishBranch', xid, `${branchId}`]);
    if (reply !== true) await this.manyRows.free(xid, `${branchId}`, listOf(reply.heirs));
  }

  finish(xid: string, transition: Transition): Promise<boolean> {
    return this.submit<boolean | 'rows-left'>(['finish', xid, idOf(xid), statusesOf(transition), transition.to]).then(
      (reply) => (reply === 'rows-left' ? this.manyRows.free(xid).then(() => true) : reply),
    );
  }

  async read(xid: string): Promise<Found> {
    const { status, transaction } = movedOf(await this.submit(['read', xid, idOf(xid)]));
    return { status, transaction };
  }

  async status(xid: string): Promise<GlobalStatus> {
    const reply = await this.submit<{ status: GlobalStatus } | { outcome: number }>(['status', xid, idOf(xid)]);
    return 'status' in reply ? reply.status : outcomeOf(reply.outcome);
  }

  holders(rows: readonly Row[]): Promise<RowLock[]> {
    return this.manyRows.inTurn(undefined, rows, async () => {
      const held: RowLock[] = [];
      for (const some of inSteps(rows)) {
        const locks = await this.flusher.submit<(StoredLock | false)[]>(['holders', some.map(({ key }) => key)]);
        held.push(...locks.flatMap((lock, at) => (lock ? lockOf(some[at] as Row, lock) : [])));
      }
      return held;
    });
  }

  unlock(xid: string, row: Row): Promise<boolean> {
    return this.submit(['unlock', xid, row.key], [row]);
  }

  async due(statuses: readonly GlobalStatus[], nowMs: number, cursor = '[0,false]'): Promise<DuePage> {
    const question = [statuses.map(String), ...JSON.parse(cursor), `${nowMs}`, UNATTENDED_MS];
    const { due, at, before, isUneven, hasLeavers } = await this.survey.ask<DueReply>('due', ...question);
    if (isUneven) this.janitor.mendListsSoon();
    if (hasLeavers) this.janitor.purgeSoon();
    return {
      due: listOf(due).map(({ xid, status, beginTime, timeout }) => ({
        xid,
        status: Number(status) as GlobalStatus,
        beginTimeMs: Number(beginTime),
        timeoutMs: Number(timeout),
      })),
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
    return this.health.ping();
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
    this.health.stop();
    await this.flusher.drain();
    await this.manyRows.drain();
    await this.node.close();
    await Promise.all([this.janitor.stop(), this.flusher.close()]);
    this.link.close();
  }

  /** For the operations whose first argument is an xid. */
  private submit<Result>(operation: Operation, rows = NO_ROWS): Promise<Result> {
    return this.manyRows.inTurn(operation[1] as string, rows, () => this.flusher.submit(operation));
  }
}
