// What each transaction request does, keyed by type code.

import { BranchType, ExceptionCode, GlobalStatus, ResultCode } from '../../codec/enums.js';
import { FRAME_BYTES_MAX } from '../../codec/frame.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { StoreRefusal } from '../../store/contract.js';
import type { Coordinator } from '../core/coordinator.js';
import { Refusal } from '../core/refusal.js';
import { isCommitRefusal } from '../core/transitions.js';
import type { Client } from './clients.js';

/** One request on its way through a processor. */
export interface Exchange {
  readonly client: Client;
  /** For a branch register, the RM that the branch is stored under. */
  readonly clientId: string;
  /** Whether its response is matched by position in a merged reply. */
  readonly isPositional: boolean;
  readonly mayHold: boolean;
  onWait(interim?: GlobalStatus): void;
}

/**
 * Nothing, as a response, means that the client is not answered. There are two steps because one async function for
 * both would cost each request another promise and half a kilobyte of garbage.
 */
export interface Processor<Request extends Message = Message, Result = unknown> {
  start(request: Request, exchange: Exchange): Promise<Result>;
  respond(result: Result, exchange: Exchange): Message | undefined;
  /** The response when `start` throws or rejects, so that the request may or may not have taken effect. */
  failed(refusal: Refusal, exchange: Exchange): Message | undefined;
  /** A response that carries a status, for requests that can be answered before they end. */
  interim?(status: GlobalStatus): Message;
}

type ProcessorOf<Type extends MessageType, Result> = Processor<MessageOf<Type>, Result>;

export interface ProcessorOptions {
  /** Whether TMs before 1.7.0, which take any status for success, are made to throw when a commit is refused. */
  readonly failOldTms: boolean;
}

const { Success, Failed } = ResultCode;
const NO_EXCEPTION = ExceptionCode.Unknown;

const failure = ({ code, reason }: Refusal) =>
  ({ resultCode: Failed, msg: `TransactionException[${reason}]`, transactionExceptionCode: code }) as const;

/** The store's own text can name hosts and accounts, so only a refusal's goes to the client. */
export const refusalOf = (error: unknown): Refusal =>
  new Refusal(ExceptionCode.FailedStore, error instanceof StoreRefusal ? error.message : 'the store is unavailable');

type StatusResponseType =
  | typeof MessageType.GlobalCommitResponse
  | typeof MessageType.GlobalRollbackResponse
  | typeof MessageType.GlobalStatusResponse
  | typeof MessageType.GlobalReportResponse;

const withStatus = (type: StatusResponseType, globalStatus: GlobalStatus): Message => ({
  type,
  resultCode: Success,
  msg: '',
  transactionExceptionCode: NO_EXCEPTION,
  globalStatus,
});

/**
 * A Java TM reads a status even from a Failed response, but it casts the response to the class that it expects.
 * So a response of another type makes it throw at once, where silence would cost it a 30 s timeout for each try.
 */
const thatMakesJavaThrow = (refusal: Refusal): Message => ({
  type: MessageType.GlobalBeginResponse,
  ...failure(refusal),
  xid: '',
  extraData: '',
});

/** Shorter `applicationData` fits a call in every transport. */
const ALWAYS_DELIVERABLE_CHARS = 2048;

const undeliverable = async (code: ExceptionCode): Promise<Refusal> =>
  new Refusal(code, 'its applicationData is too long for a phase-two call on this connection');

/**
 * Whether the branch's phase-two call would fit this connection. Its register may have fitted only because it was
 * compressed or came over gRPC, and a branch that cannot be called would never end.
 */
function isDeliverable(
  branch: { xid: string; resourceId: string; applicationData: string },
  exchange: Exchange,
): boolean {
  const { xid, resourceId, applicationData } = branch;
  if (applicationData.length + resourceId.length <= ALWAYS_DELIVERABLE_CHARS) return true;
  if (applicationData.length > FRAME_BYTES_MAX) return false;
  const call = { xid, branchId: -1n, branchType: BranchType.TCC, resourceId, applicationData };
  return exchange.client.connection.canSend({ type: MessageType.BranchRollbackRequest, ...call });
}

/**
 * For a commit or rollback whose result is unknown. A TM would believe any status, so it gets no response and asks
 * again. A reply that is matched by position cannot leave an entry out, so there the TM is made to throw.
 */
const noStatus = (refusal: Refusal, exchange: Exchange): Message | undefined =>
  exchange.isPositional ? thatMakesJavaThrow(refusal) : undefined;

const NOT_COMMITTED = new Refusal(ExceptionCode.GlobalTransactionStatusInvalid, 'the transaction was not committed');

function begin(coordinator: Coordinator): ProcessorOf<typeof MessageType.GlobalBeginRequest, string | Refusal> {
  const type = MessageType.GlobalBeginResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), xid: '', extraData: '' });
  return {
    failed,
    start: ({ transactionName: name, timeout: timeoutMs }, { client: { applicationId, group } }) =>
      coordinator.begin({ applicationId, group, name, timeoutMs }),
    respond(xid) {
      if (xid instanceof Refusal) return failed(xid);
      return { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION, xid, extraData: '' };
    },
  };
}

function commit(
  coordinator: Coordinator,
  { failOldTms }: ProcessorOptions,
): ProcessorOf<typeof MessageType.GlobalCommitRequest, GlobalStatus> {
  const interim = (status: GlobalStatus): Message => withStatus(MessageType.GlobalCommitResponse, status);
  return {
    failed: noStatus,
    interim,
    start: ({ xid }, exchange) => coordinator.commit(xid, exchange),
    respond(status, exchange) {
      const misreads = failOldTms && isCommitRefusal(status) && !exchange.client.connection.dialect.isAtLeast('1.7.0');
      if (!misreads) return interim(status);
      const mayThrow = exchange.isPositional || exchange.client.profile.survivesUnexpectedResponse;
      return mayThrow ? thatMakesJavaThrow(NOT_COMMITTED) : undefined;
    },
  };
}

function rollback(coordinator: Coordinator): ProcessorOf<typeof MessageType.GlobalRollbackRequest, GlobalStatus> {
  const interim = (status: GlobalStatus): Message => withStatus(MessageType.GlobalRollbackResponse, status);
  return {
    failed: noStatus,
    interim,
    start: ({ xid }, exchange) => coordinator.rollback(xid, exchange),
    respond: interim,
  };
}

function status(coordinator: Coordinator): ProcessorOf<typeof MessageType.GlobalStatusRequest, GlobalStatus> {
  const type = MessageType.GlobalStatusResponse;
  return {
    failed: (refusal) => ({ type, ...failure(refusal), globalStatus: GlobalStatus.UnKnown }),
    start: ({ xid }) => coordinator.status(xid),
    respond: (status) => withStatus(type, status),
  };
}

function report(coordinator: Coordinator): ProcessorOf<typeof MessageType.GlobalReportRequest, GlobalStatus> {
  return {
    failed: noStatus,
    start: ({ xid, globalStatus }) => coordinator.report(xid, globalStatus),
    respond: (status) => withStatus(MessageType.GlobalReportResponse, status),
  };
}

function registerBranch({
  branches,
}: Coordinator): ProcessorOf<typeof MessageType.BranchRegisterRequest, bigint | Refusal> {
  const type = MessageType.BranchRegisterResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), branchId: 0n });
  return {
    failed,
    start: (request, exchange) =>
      isDeliverable(request, exchange)
        ? branches.register(request, exchange)
        : undeliverable(ExceptionCode.BranchRegisterFailed),
    respond(branchId) {
      if (branchId instanceof Refusal) return failed(branchId);
      return { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION, branchId };
    },
  };
}

function reportBranch({
  branches,
}: Coordinator): ProcessorOf<typeof MessageType.BranchReportRequest, Refusal | undefined> {
  const type = MessageType.BranchReportResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal) });
  return {
    failed,
    start: (request, exchange) =>
      isDeliverable(request, exchange)
        ? branches.report(request.xid, request.branchId, request.status, request.applicationData)
        : undeliverable(ExceptionCode.BranchReportFailed),
    respond(refusal) {
      return refusal ? failed(refusal) : { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION };
    },
  };
}

function queryLocks({
  branches,
}: Coordinator): ProcessorOf<typeof MessageType.GlobalLockQueryRequest, boolean | Refusal> {
  const type = MessageType.GlobalLockQueryResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), lockable: false });
  return {
    failed,
    start: (request) => branches.isLockable(request),
    respond(lockable) {
      if (lockable instanceof Refusal) return failed(lockable);
      return { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION, lockable };
    },
  };
}

export function createProcessors(coordinator: Coordinator, options: ProcessorOptions): ReadonlyMap<number, Processor> {
  return new Map<number, Processor>([
    [MessageType.GlobalBeginRequest, begin(coordinator)],
    [MessageType.GlobalCommitRequest, commit(coordinator, options)],
    [MessageType.GlobalRollbackRequest, rollback(coordinator)],
    [MessageType.GlobalStatusRequest, status(coordinator)],
    [MessageType.GlobalReportRequest, report(coordinator)],
    [MessageType.BranchRegisterRequest, registerBranch(coordinator)],
    [MessageType.BranchReportRequest, reportBranch(coordinator)],
    [MessageType.GlobalLockQueryRequest, queryLocks(coordinator)],
  ]);
}
