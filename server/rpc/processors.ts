// What each transaction request does, keyed by type code.

import { BranchType, ExceptionCode, GlobalStatus, ResultCode } from '../../codec/enums.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import { StoreRefusal } from '../../store/contract.js';
import type { Coordinator } from '../core/coordinator.js';
import { Refusal } from '../core/refusal.js';
import { isCommitRefusal } from '../core/transitions.js';
import type { Client } from './clients.js';

/** One request on its way through a processor. */
export interface Exchange {
  readonly client: Client;
  readonly clientId: string;
  /** Whether its response is matched by position in a merged reply. */
  readonly isPositional: boolean;
  readonly mayHold: boolean;
  onWait(interim?: GlobalStatus): void;
}

/** Nothing, as a response, means that the client is not answered. */
export interface Processor<Request extends Message = Message> {
  process(request: Request, exchange: Exchange): Promise<Message | undefined>;
  /** The response when `process` rejects, so that the request may or may not have taken effect. */
  failed(refusal: Refusal, exchange: Exchange): Message | undefined;
  /** A response that carries a status, for requests that can be answered before they end. */
  interim?(status: GlobalStatus): Message;
}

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

/**
 * seata-go would panic on a response of another type. With several TCs its registration as a TM can reach another
 * one, whereas a Java client never commits on its RM's connection.
 */
const mayBeGo = ({ client, isPositional }: Exchange): boolean =>
  !isPositional && (client.isGo || (client.tmVersion === undefined && client.connection.mayBeGo));

/** Shorter `applicationData` fits a call in every transport. */
const ALWAYS_DELIVERABLE_CHARS = 2048;
const TOO_LONG = 'its applicationData is too long for a phase-two call over gRPC';

/** A branch whose call could not be sent back to its RM would never end. */
function isDeliverable(
  branch: { xid: string; resourceId: string; applicationData: string },
  exchange: Exchange,
): boolean {
  const { xid, resourceId, applicationData } = branch;
  if (applicationData.length + resourceId.length <= ALWAYS_DELIVERABLE_CHARS) return true;
  const call = { xid, branchId: -1n, branchType: BranchType.TCC, resourceId, applicationData };
  return exchange.client.connection.canSend({ type: MessageType.BranchRollbackRequest, ...call });
}

/** Silence, except in a reply that is matched by position and so cannot leave an entry out. */
const noStatus = (refusal: Refusal, exchange: Exchange): Message | undefined =>
  exchange.isPositional ? thatMakesJavaThrow(refusal) : undefined;

const NOT_COMMITTED = new Refusal(ExceptionCode.GlobalTransactionStatusInvalid, 'the transaction was not committed');

function begin(coordinator: Coordinator): Processor<MessageOf<typeof MessageType.GlobalBeginRequest>> {
  const type = MessageType.GlobalBeginResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), xid: '', extraData: '' });
  return {
    failed,
    async process({ transactionName: name, timeout: timeoutMs }, { client: { applicationId, group } }) {
      const xid = await coordinator.begin({ applicationId, group, name, timeoutMs });
      if (xid instanceof Refusal) return failed(xid);
      return { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION, xid, extraData: '' };
    },
  };
}

function commit(
  coordinator: Coordinator,
  { failOldTms }: ProcessorOptions,
): Processor<MessageOf<typeof MessageType.GlobalCommitRequest>> {
  const interim = (status: GlobalStatus): Message => withStatus(MessageType.GlobalCommitResponse, status);
  return {
    failed: noStatus,
    interim,
    async process({ xid }, exchange) {
      const status = await coordinator.commit(xid, exchange);
      const misreads = failOldTms && isCommitRefusal(status) && !exchange.client.connection.dialect.isAtLeast('1.7.0');
      if (!misreads) return interim(status);
      return mayBeGo(exchange) ? undefined : thatMakesJavaThrow(NOT_COMMITTED);
    },
  };
}

function rollback(coordinator: Coordinator): Processor<MessageOf<typeof MessageType.GlobalRollbackRequest>> {
  const interim = (status: GlobalStatus): Message => withStatus(MessageType.GlobalRollbackResponse, status);
  return {
    failed: noStatus,
    interim,
    process: ({ xid }, exchange) => coordinator.rollback(xid, exchange).then(interim),
  };
}

function status(coordinator: Coordinator): Processor<MessageOf<typeof MessageType.GlobalStatusRequest>> {
  const type = MessageType.GlobalStatusResponse;
  return {
    failed: (refusal) => ({ type, ...failure(refusal), globalStatus: GlobalStatus.UnKnown }),
    process: async ({ xid }) => withStatus(type, await coordinator.status(xid)),
  };
}

function report(coordinator: Coordinator): Processor<MessageOf<typeof MessageType.GlobalReportRequest>> {
  return {
    failed: noStatus,
    process: async ({ xid, globalStatus }) =>
      withStatus(MessageType.GlobalReportResponse, await coordinator.report(xid, globalStatus)),
  };
}

function registerBranch({ branches }: Coordinator): Processor<MessageOf<typeof MessageType.BranchRegisterRequest>> {
  const type = MessageType.BranchRegisterResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), branchId: 0n });
  return {
    failed,
    async process(request, exchange) {
      if (!isDeliverable(request, exchange)) return failed(new Refusal(ExceptionCode.BranchRegisterFailed, TOO_LONG));
      const branchId = await branches.register(request, exchange);
      if (branchId instanceof Refusal) return failed(branchId);
      return { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION, branchId };
    },
  };
}

function reportBranch({ branches }: Coordinator): Processor<MessageOf<typeof MessageType.BranchReportRequest>> {
  const type = MessageType.BranchReportResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal) });
  return {
    failed,
    async process(request, exchange) {
      if (!isDeliverable(request, exchange)) return failed(new Refusal(ExceptionCode.BranchReportFailed, TOO_LONG));
      const refusal = await branches.report(request.xid, request.branchId, request.status, request.applicationData);
      return refusal ? failed(refusal) : { type, resultCode: Success, msg: '', transactionExceptionCode: NO_EXCEPTION };
    },
  };
}

function queryLocks({ branches }: Coordinator): Processor<MessageOf<typeof MessageType.GlobalLockQueryRequest>> {
  const type = MessageType.GlobalLockQueryResponse;
  const failed = (refusal: Refusal): Message => ({ type, ...failure(refusal), lockable: false });
  return {
    failed,
    async process(request) {
      const lockable = await branches.isLockable(request);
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
