import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { ByteWriter } from '../../codec/bytes.js';
import { Dialect } from '../../codec/dialect.js';
import { BranchStatus, ExceptionCode, ResultCode } from '../../codec/enums.js';
import { FrameKind, readFrame, writeFrame } from '../../codec/frame.js';
import { InputBuffer } from '../../codec/input-buffer.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { seataSerializer } from '../../codec/seata-serializer.js';
import { WireError } from '../../codec/wire-error.js';

export type BranchCall = MessageOf<typeof MessageType.BranchCommitRequest | typeof MessageType.BranchRollbackRequest>;

export interface WireClientOptions {
  readonly port: number;
  readonly host?: string;
  readonly version?: string;
  readonly applicationId?: string;
  readonly group?: string;
  /** Registers as an RM of these if given, and otherwise as a TM. */
  readonly resources?: readonly string[];
  /** Closes the connection when it is aborted. */
  readonly signal?: AbortSignal;
}

const PING_PERIOD_MS = 5000;

export const doneStatusOf = (call: BranchCall): BranchStatus =>
  call.type === MessageType.BranchCommitRequest ? BranchStatus.PhaseTwo_Committed : BranchStatus.PhaseTwo_Rollbacked;

/** A minimal Seata client for load and for tests. It works against any TC. */
export class WireClient {
  /** Gives the status to answer a phase-two call with, or nothing to stay silent (and perhaps `answer` later). */
  onCall: (call: BranchCall, id: number) => BranchStatus | undefined = doneStatusOf;
  /** Anything that is neither a phase-two call nor the response to a pending request. */
  onOther: (message: Message, id: number) => void = () => {};
  /** Bytes that are no frame or no message. */
  onBadInput: (error: Error) => void = (error) => {
    throw error;
  };
  readonly closed: Promise<void>;
  private readonly pending = new Map<number, (response: Message) => void>();
  private readonly input = new InputBuffer();
  private readonly output = new ByteWriter(65_536);
  private lastId = 0;

  constructor(
    readonly socket: Socket,
    private readonly dialect: Dialect,
  ) {
    const pings = setInterval(() => this.write(FrameKind.Ping, 0, undefined), PING_PERIOD_MS).unref();
    socket.on('data', (chunk: Buffer) => {
      try {
        this.receive(chunk);
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
        this.onBadInput(error);
      }
    });
    socket.on('error', () => {});
    this.closed = new Promise<void>((resolve) => socket.on('close', () => resolve())).then(() => clearInterval(pings));
  }

  /** Connects without registering. */
  static async connect(port: number, version = '2.0.0', host = '127.0.0.1', signal?: AbortSignal): Promise<WireClient> {
    const socket = connect({ port, host, signal, noDelay: true });
    await once(socket, 'connect');
    return new WireClient(socket, new Dialect(version));
  }

  /** `prepare` runs before the registration, which may bring phase-two calls at once. */
  static async register(options: WireClientOptions, prepare?: (client: WireClient) => void): Promise<WireClient> {
    const { port, host, signal, version = '2.0.0', applicationId = 'app', group = 'group', resources } = options;
    const client = await WireClient.connect(port, version, host, signal);
    prepare?.(client);
    const identity = { version, applicationId, transactionServiceGroup: group, extraData: '' };
    const registration: Message = resources
      ? { type: MessageType.RegisterRMRequest, ...identity, resourceIds: resources.join() }
      : { type: MessageType.RegisterTMRequest, ...identity };
    const response = await Promise.race([client.request(registration), client.closed]);
    if (response && 'identified' in response && response.identified) return client;
    await client.close();
    const reason = response ? 'msg' in response && response.msg : 'it closed the connection';
    throw new Error(`The TC refused to register${reason ? `: ${reason}` : ''}`);
  }

  nextId(): number {
    return ++this.lastId;
  }

  send(request: Message, onResponse: (response: Message) => void): void {
    const id = this.nextId();
    this.pending.set(id, onResponse);
    this.write(FrameKind.Request, id, request);
  }

  /** Stays pending for ever if no response comes. */
  request(request: Message): Promise<Message> {
    return new Promise((resolve) => this.send(request, resolve));
  }

  answer(call: BranchCall, id: number, branchStatus: BranchStatus, failure = ''): void {
    const isCommit = call.type === MessageType.BranchCommitRequest;
    this.write(FrameKind.Response, id, {
      type: isCommit ? MessageType.BranchCommitResponse : MessageType.BranchRollbackResponse,
      resultCode: failure === '' ? ResultCode.Success : ResultCode.Failed,
      msg: failure,
      transactionExceptionCode: ExceptionCode.Unknown,
      xid: call.xid,
      branchId: call.branchId,
      branchStatus,
    });
  }

  write(kind: FrameKind, id: number, message: Message | undefined): void {
    if (this.output.length === 0) setImmediate(() => this.socket.write(this.output.take()));
    writeFrame(this.output, kind, id, message, seataSerializer, this.dialect);
  }

  close(): Promise<void> {
    this.socket.destroy();
    return this.closed;
  }

  private receive(chunk: Buffer): void {
    this.input.append(chunk);
    for (let frame = readFrame(this.input); frame !== undefined; frame = readFrame(this.input)) {
      if (frame.kind === FrameKind.Pong) continue;
      const { id } = frame;
      const message = seataSerializer.decode(frame.body, this.dialect);
      const onResponse = frame.kind === FrameKind.Response ? this.pending.get(id) : undefined;
      if (onResponse) {
        this.pending.delete(id);
        onResponse(message);
      } else if (
        message.type === MessageType.BranchCommitRequest ||
        message.type === MessageType.BranchRollbackRequest
      ) {
        const status = this.onCall(message, id);
        if (status !== undefined) this.answer(message, id, status);
      } else this.onOther(message, id);
    }
  }
}
