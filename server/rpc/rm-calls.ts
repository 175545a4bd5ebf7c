import { clipText } from '../../codec/bytes.js';
import { BranchType } from '../../codec/enums.js';
import { type FrameId, FrameKind } from '../../codec/frame.js';
import { type MessageOf, MessageType } from '../../codec/messages.js';
import { HashTable } from '../../store/base/hash-table.js';
import { causeOf, type Log } from '../../store/base/runtime.js';
import type { Branch } from '../../store/contract.js';
import type { BranchAnswer, Decision, ResourceManagers } from '../core/context.js';
import type { Client, Clients } from './clients.js';
import { CALLS_PER_CONNECTION_MAX, UNSENT_BYTES_BUSY } from './limits.js';

const DETAIL_BYTES_MAX = 500;
const TICKS_PER_TIMEOUT = 20;
/** Java's ids are 31 bits; staying within 30 keeps them small integers for V8. */
const ID_MASK = 2 ** 30 - 1;

export type BranchResponse = MessageOf<
  typeof MessageType.BranchCommitResponse | typeof MessageType.BranchRollbackResponse
>;

interface Call {
  readonly id: number;
  readonly client: Client;
  readonly decision: Decision;
  readonly xid: string;
  readonly branch: Branch;
  readonly tick: number;
  readonly resolve: (answer: BranchAnswer) => void;
}

const noAnswer = (detail: string): BranchAnswer => ({ status: undefined, detail });

function answers({ decision, xid, branch, client: called }: Call, client: Client, response: BranchResponse): boolean {
  const type = decision === 'commit' ? MessageType.BranchCommitResponse : MessageType.BranchRollbackResponse;
  const isSameBranch = response.xid === xid && response.branchId === branch.branchId;
  return response.type === type && isSameBranch && (client === called || client.serves(branch.resourceId));
}

/** Phase-two calls to RMs, and the pairing of their answers. */
export class RmCalls implements ResourceManagers {
  /** Each under its id as the hash, with no key. Ids are unique across connections: an answer may use another. */
  private readonly pending = new HashTable<Call>();
  private readonly timer: NodeJS.Timeout;
  private lastId = 0;
  private tick = 0;

  constructor(
    private readonly clients: Clients,
    private readonly timeoutMs: number,
    private readonly log: Log,
  ) {
    this.timer = setInterval(() => this.expire(), timeoutMs / TICKS_PER_TIMEOUT).unref();
  }

  canReach(branch: Branch): boolean {
    return this.clients.route(branch) !== undefined;
  }

  call(decision: Decision, xid: string, branch: Branch): Promise<BranchAnswer> {
    const client = this.clients.route(branch);
    if (client === undefined) return Promise.resolve(noAnswer('no suitable RM is connected'));
    if (client.callsPending >= CALLS_PER_CONNECTION_MAX || client.connection.unsentBytes > UNSENT_BYTES_BUSY) {
      return Promise.resolve(noAnswer(`${client.clientId} is too far behind to take another call`));
    }
    const type = decision === 'commit' ? MessageType.BranchCommitRequest : MessageType.BranchRollbackRequest;
    const { branchId, type: branchType, resourceId, applicationData } = branch;
    const id = this.nextId();
    try {
      client.connection.send(FrameKind.Request, id, { type, xid, branchId, branchType, resourceId, applicationData });
    } catch (error) {
      return Promise.resolve(noAnswer(`the call to ${client.clientId} cannot be sent: ${causeOf(error)}`));
    }
    client.callsPending++;
    return new Promise((resolve) =>
      this.pending.put('', id, { id, client, decision, xid, branch, tick: this.tick, resolve }),
    );
  }

  deleteUndoLogs(saveDays: number): void {
    const type = MessageType.UndoLogDeleteRequest;
    for (const resourceId of this.clients.resourceIds()) {
      const able = [...this.clients.serving(resourceId)].find(
        (client) => client.resources.has(resourceId) && client.connection.dialect.isAtLeast('0.8.0') && !client.isGo,
      );
      try {
        able?.connection.send(FrameKind.OneWay, this.nextId(), {
          type,
          branchType: BranchType.AT,
          resourceId,
          saveDays,
        });
      } catch (error) {
        this.log.summarise('Cannot ask for old undo logs to be deleted', { resourceId, cause: causeOf(error) });
      }
    }
  }

  /** An answer counts only if it names the branch that was asked about, and its sender was asked or serves that resource. */
  onAnswer(client: Client, id: FrameId, response: BranchResponse): void {
    const call = typeof id === 'number' ? this.pending.find('', id) : undefined;
    if (call === undefined) return; // Too late: the call will be repeated.
    if (answers(call, client, response)) {
      this.settle(call, { status: response.branchStatus, detail: clipText(response.msg, DETAIL_BYTES_MAX) });
    } else {
      this.log.summarise('Ignored a phase-two answer that does not match its call', {
        client: client.clientId,
        xid: call.xid,
      });
    }
  }

  onDisconnect(client: Client): void {
    if (client.callsPending === 0) return;
    for (const call of this.pending.values()) {
      if (call.client === client) this.settle(call, noAnswer(`${client.clientId} disconnected before it answered`));
    }
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private nextId(): number {
    do this.lastId = (this.lastId + 1) & ID_MASK;
    while (this.lastId === 0);
    return this.lastId;
  }

  private settle(call: Call, answer: BranchAnswer): void {
    this.pending.remove('', call.id);
    call.client.callsPending--;
    call.resolve(answer);
  }

  private expire(): void {
    this.tick++;
    for (const call of this.pending.values()) {
      if (this.tick - call.tick <= TICKS_PER_TIMEOUT) break;
      this.settle(call, noAnswer(`${call.client.clientId} did not answer within ${this.timeoutMs} ms`));
    }
  }
}
