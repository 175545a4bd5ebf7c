import type { GlobalStatus } from '../../codec/enums.js';
import type { FrameId } from '../../codec/frame.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { WireError } from '../../codec/wire-error.js';
import { causeOf, type Log } from '../../store/base/runtime.js';
import type { Client, Clients } from './clients.js';
import { type Exchange, type Processor, refusalOf } from './processors.js';
import { mergedReplies, plainReplies, type ReplyForm } from './replies.js';
import { PoolShare, RequestPool, type Task } from './request-pool.js';
import { ownerIdOf } from './routing.js';

/** Roughly what a queued request costs beyond its own bytes. */
const REQUEST_OVERHEAD_BYTES = 300;

const TM_REQUESTS: ReadonlySet<MessageType> = new Set([
  MessageType.GlobalBeginRequest,
  MessageType.GlobalCommitRequest,
  MessageType.GlobalRollbackRequest,
  MessageType.GlobalReportRequest,
]);

/** Told of each request as it is answered. */
export type RequestObserver = (type: MessageType, durationMs: number, response: Message | undefined) => void;

/** What the requests of one client have in common. */
interface Origin {
  readonly client: Client;
  readonly share: PoolShare;
  readonly plain: ReplyForm;
}

class Request implements Task, Exchange {
  readonly client: Client;
  readonly share: PoolShare;
  private readonly arrivedMs: number;
  private holdsSlot = true;

  constructor(
    private readonly owner: Requests,
    origin: Origin,
    private readonly processor: Processor,
    private readonly message: Message,
    readonly bytes: number,
    private readonly form: ReplyForm,
    private readonly key: FrameId,
  ) {
    this.client = origin.client;
    this.share = origin.share;
    this.arrivedMs = owner.observers.length === 0 ? 0 : performance.now();
  }

  get clientId(): string {
    const { owner, client, message } = this;
    return message.type === MessageType.BranchRegisterRequest
      ? ownerIdOf(owner.clients, client, message)
      : client.clientId;
  }

  get isPositional(): boolean {
    return this.form.isPositional;
  }

  get mayHold(): boolean {
    return !this.form.isShared;
  }

  run(): void {
    this.owner.unanswered++;
    this.start().then(
      (result) => this.end(this.processor.respond(result, this)),
      (error) => {
        this.owner.log.summarise('A request failed in the store', {
          client: this.client.clientId,
          cause: causeOf(error),
        });
        this.end(this.processor.failed(refusalOf(error), this));
      },
    );
  }

  onWait(interim?: GlobalStatus): void {
    this.releaseSlot();
    if (this.form.isShared && interim !== undefined && this.processor.interim) {
      this.form.offer(this.key, this.processor.interim(interim));
    }
  }

  private start(): Promise<unknown> {
    try {
      return this.processor.start(this.message, this);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private end(response: Message | undefined): void {
    const { owner } = this;
    owner.unanswered--;
    if (response !== undefined) this.form.send(this.key, response);
    if (this.arrivedMs > 0) {
      const durationMs = performance.now() - this.arrivedMs;
      for (const observe of owner.observers) observe(this.message.type, durationMs, response);
    }
    this.releaseSlot();
  }

  private releaseSlot(): void {
    if (!this.holdsSlot) return;
    this.holdsSlot = false;
    this.owner.pool.release(this);
  }
}

/** Takes transaction requests, merged or not, through the pool to their processors and back. */
export class Requests {
  readonly pool = new RequestPool();
  /** Started and not ended, those that wait for an RM or a row included. */
  unanswered = 0;
  readonly observers: RequestObserver[] = [];
  /** Whether only a connection that registered as a TM may begin and decide transactions. */
  requiresTmRole = false;
  private readonly origins = new Map<Client, Origin>();

  constructor(
    private readonly processors: ReadonlyMap<number, Processor>,
    readonly log: Log,
    readonly clients: Clients,
  ) {}

  accept(client: Client, id: FrameId, message: Message, bytes: number): void {
    const origin = this.originOf(client);
    if (message.type === MessageType.MergedWarpMessage) this.acceptMerged(origin, id, message, bytes);
    else this.submit(origin, message, bytes, origin.plain, id);
  }

  onDisconnect(client: Client): void {
    const origin = this.origins.get(client);
    if (origin) this.pool.discard(origin.share);
    this.origins.delete(client);
  }

  private acceptMerged(
    origin: Origin,
    id: FrameId,
    merged: MessageOf<typeof MessageType.MergedWarpMessage>,
    bytes: number,
  ): void {
    const { msgs, msgIds } = merged;
    // All or none: a bad entry closes the connection, and the others would go unanswered.
    for (const entry of msgs) this.processorOf(entry, origin.client);
    const form = mergedReplies(origin.client.connection, id, merged);
    const bytesEach = Math.ceil(bytes / msgs.length);
    for (const [position, entry] of msgs.entries()) {
      this.submit(origin, entry, bytesEach, form, form.isPositional ? position : (msgIds[position] as number));
    }
  }

  private submit(origin: Origin, message: Message, bytes: number, form: ReplyForm, key: FrameId): void {
    const processor = this.processorOf(message, origin.client);
    this.pool.submit(new Request(this, origin, processor, message, bytes + REQUEST_OVERHEAD_BYTES, form, key));
  }

  private processorOf({ type }: Message, client: Client): Processor {
    const processor = this.processors.get(type);
    if (processor === undefined) throw new WireError('UNKNOWN_TYPE', `message type ${type} is not a request`);
    if (this.requiresTmRole && client.tmVersion === undefined && TM_REQUESTS.has(type)) {
      throw new WireError('BAD_VALUE', 'it is not registered as a TM');
    }
    return processor;
  }

  private originOf(client: Client): Origin {
    let origin = this.origins.get(client);
    if (origin === undefined) {
      origin = { client, share: new PoolShare(client.connection), plain: plainReplies(client.connection) };
      this.origins.set(client, origin);
    }
    return origin;
  }
}
