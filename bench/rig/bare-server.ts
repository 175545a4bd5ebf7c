// `bare-server.js PORT`: the yardstick for the file store. It syncs the raw requests of the benchmark's workloads to a
// file in the working directory, answers them and calls the branches. It checks nothing, and can recover nothing.

import { constants, openSync, write, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { ByteWriter } from '../../codec/bytes.js';
import { Dialect } from '../../codec/dialect.js';
import { BranchType, ExceptionCode, GlobalStatus, ResultCode } from '../../codec/enums.js';
import { FrameKind, readFrame, writeFrame } from '../../codec/frame.js';
import { InputBuffer } from '../../codec/input-buffer.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { seataSerializer } from '../../codec/seata-serializer.js';

type Register = MessageOf<typeof MessageType.BranchRegisterRequest>;
type Peer = (kind: FrameKind, id: number, message?: Message) => void;

const VERSION = '2.0.0';
const DIALECT = new Dialect(VERSION);
const OK = { resultCode: ResultCode.Success, msg: '', transactionExceptionCode: ExceptionCode.Unknown };
/** Written in a circle over blocks that exist already, which is the cheapest kind of sync. */
const LOG_BYTES = 32 * 2 ** 20;

writeFileSync('bare.log', Buffer.alloc(LOG_BYTES), { flush: true });
const log = openSync('bare.log', constants.O_WRONLY | constants.O_DSYNC);
let position = 0;
let unsynced: Buffer[] = [];
let waiting: (() => void)[] = [];
let isSyncing = false;

function sync(): void {
  isSyncing = waiting.length > 0;
  if (!isSyncing) return;
  const [bytes, actions] = [Buffer.concat(unsynced), waiting];
  [unsynced, waiting] = [[], []];
  if (position + bytes.length > LOG_BYTES) position = 0;
  write(log, bytes, 0, bytes.length, position, (error) => {
    if (error) throw error;
    position += bytes.length;
    sync();
    for (const action of actions) action();
  });
}

function afterSync(action: () => void): void {
  waiting.push(action);
  if (!isSyncing) setImmediate(sync);
  isSyncing = true;
}

const branchesOf = new Map<string, { rm: Peer; request: Register; branchId: bigint }[]>();
const onAnswer = new Map<number, () => void>();
let lastId = 0n;
let lastCallId = 0;

function commit(xid: string, reply: (response: Message) => void): void {
  const branches = branchesOf.get(xid) ?? [];
  branchesOf.delete(xid);
  const committed = (): void =>
    reply({ type: MessageType.GlobalCommitResponse, ...OK, globalStatus: GlobalStatus.Committed });
  // The TM waits for TCC branches, and not for AT branches.
  let awaited = branches[0]?.request.branchType === BranchType.TCC ? branches.length : 0;
  if (awaited === 0) committed();
  for (const { rm, request, branchId } of branches) {
    const { branchType, resourceId, applicationData } = request;
    const call = { type: MessageType.BranchCommitRequest, xid, branchId, branchType, resourceId, applicationData };
    onAnswer.set(++lastCallId, () => --awaited === 0 && committed());
    rm(FrameKind.Request, lastCallId, call);
  }
}

function serve(peer: Peer, request: Message, id: number): void {
  const reply = (response: Message): void => peer(FrameKind.Response, id, response);
  if (request.type === MessageType.GlobalBeginRequest) {
    const xid = `127.0.0.1:8091:${++lastId}`;
    branchesOf.set(xid, []);
    afterSync(() => reply({ type: MessageType.GlobalBeginResponse, ...OK, xid, extraData: '' }));
  } else if (request.type === MessageType.BranchRegisterRequest) {
    const branchId = ++lastId;
    branchesOf.get(request.xid)?.push({ rm: peer, request, branchId });
    afterSync(() => reply({ type: MessageType.BranchRegisterResponse, ...OK, branchId }));
  } else if (request.type === MessageType.GlobalCommitRequest) {
    afterSync(() => commit(request.xid, reply));
  } else if (request.type === MessageType.RegisterTMRequest) {
    reply({ type: MessageType.RegisterTMResponse, ...OK, identified: true, version: VERSION });
  } else if (request.type === MessageType.RegisterRMRequest) {
    reply({ type: MessageType.RegisterRMResponse, ...OK, identified: true, version: VERSION });
  } else throw new Error(`The bare server does not know requests of type ${request.type}`);
}

createServer({ noDelay: true }, (socket) => {
  const [input, output] = [new InputBuffer(), new ByteWriter(65_536)];
  const peer: Peer = (kind, id, message) => {
    if (output.length === 0) process.nextTick(() => socket.write(output.take()));
    writeFrame(output, kind, id, message, seataSerializer, DIALECT);
  };
  socket.on('error', () => {});
  socket.on('data', (chunk: Buffer) => {
    unsynced.push(chunk);
    input.append(chunk);
    for (let frame = readFrame(input); frame !== undefined; frame = readFrame(input)) {
      const { kind, id, body } = frame;
      if (kind === FrameKind.Ping) peer(FrameKind.Pong, id);
      else if (kind === FrameKind.Request) serve(peer, seataSerializer.decode(body, DIALECT), id);
      else {
        onAnswer.get(id)?.();
        onAnswer.delete(id);
      }
    }
  });
}).listen(Number(process.argv[2]), '127.0.0.1', () => console.log('Server started'));
