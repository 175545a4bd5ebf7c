import type { Urgency } from '../core/context.js';
import type { Client } from './clients.js';

/**
 * An RM has a window for each of these, so that no kind of call waits behind another. A branch whose last call went
 * unanswered is apart from other retries, because it may well hold its place for the whole timeout again.
 */
export type CallKind = Urgency | 'unanswered';

/** How things stood when a call was sent. */
export interface Sending {
  readonly sentMs: number;
  readonly wasHalfFull: boolean;
}

interface WindowRules {
  readonly sizeMin: number;
  readonly sizeAtStart: number;
  readonly sizeMax: number;
  /** How long calls may queue inside the RM, given the time after which they are given up. */
  queueingMs(timeoutMs: number): number;
}

/** Each of these calls has a TM waiting, which limits their number already. So the window is wide. */
const AWAITED: WindowRules = { sizeMin: 64, sizeAtStart: 2048, sizeMax: 16_384, queueingMs: (ms) => ms / 4 };
/** An RM takes calls in order of arrival, so a TM's call waits behind these. The window keeps that queue short. */
const NOT_AWAITED: WindowRules = {
  sizeMin: 2,
  sizeAtStart: 32,
  sizeMax: 1024,
  queueingMs: (ms) => Math.min(ms / 8, 200),
};

/** Calls differ in their work, so one may take this much longer than the quickest without having queued. */
const SPREAD = 1.5;
const MEASUREMENT_MS = 30_000;

/**
 * How many calls of one kind one RM may have unanswered. The quickest answer shows what a call takes with nothing in
 * front of it. The window grows while answers come about that soon, and shrinks when they take longer, so it settles
 * where the RM is kept busy and little queues inside it.
 */
export class CallWindow {
  inFlight = 0;
  size: number;
  /** A call has timed out, and nothing was answered since it was sent. */
  isSilent = false;
  private lastCallId = 0;
  private lastAnswerMs = Number.NEGATIVE_INFINITY;
  /** When the call that was answered last had been sent. */
  private answeredUpToMs = Number.POSITIVE_INFINITY;
  private quickestMs = Number.POSITIVE_INFINITY;
  private measuringSinceMs = Number.NEGATIVE_INFINITY;

  constructor(
    readonly rm: Client,
    readonly kind: CallKind,
    private readonly timeoutMs: number,
    private readonly rules = kind === 'awaited' ? AWAITED : NOT_AWAITED,
  ) {
    this.size = rules.sizeAtStart;
  }

  get hasRoom(): boolean {
    return this.inFlight + 1 <= this.size;
  }

  get isHalfFull(): boolean {
    return this.inFlight * 2 >= this.size;
  }

  /** Among idle RMs, the one whose last call is longest ago comes first. */
  isLessBusyThan(other: CallWindow): boolean {
    return this.inFlight === other.inFlight ? this.lastCallId < other.lastCallId : this.inFlight < other.inFlight;
  }

  onSend(callId: number, nowMs: number): void {
    this.inFlight++;
    this.lastCallId = callId;
    if (nowMs - this.measuringSinceMs < MEASUREMENT_MS) return;
    // An RM's speed changes. Measure it afresh, from a window so small that our own calls do not queue there.
    this.measuringSinceMs = nowMs;
    this.quickestMs = Number.POSITIVE_INFINITY;
    this.size = Math.min(this.size, this.rules.sizeAtStart);
  }

  /** A slow answer narrows the window. A quick one widens it, if it succeeded and the window was half full. */
  onAnswer({ sentMs, wasHalfFull }: Sending, nowMs: number, isDone: boolean): void {
    this.isSilent = false;
    this.lastAnswerMs = nowMs;
    this.answeredUpToMs = sentMs;
    if (sentMs < this.measuringSinceMs) return;
    const tookMs = nowMs - sentMs;
    if (isDone) this.quickestMs = Math.min(this.quickestMs, tookMs);
    const { quickestMs, timeoutMs, rules } = this;
    const targetMs = Math.min(quickestMs * SPREAD + rules.queueingMs(timeoutMs), (quickestMs + timeoutMs) / 2);
    // Over a window's worth of answers, these steps scale it by target / took, and at most double it.
    const step = tookMs * 2 <= targetMs ? 1 : targetMs / tookMs - 1;
    if (step < 0 || (isDone && wasHalfFull)) this.resize(step);
  }

  /**
   * Whether a call that is past its timeout should be left to wait, because the RM is still answering older ones.
   * A repeat would only queue behind it. A TM cannot wait that long.
   */
  isStillQueued(sentMs: number, nowMs: number): boolean {
    return this.kind !== 'awaited' && this.answeredUpToMs <= sentMs && nowMs - this.lastAnswerMs < this.timeoutMs;
  }

  /** It leaves the size alone. Silence says nothing of an RM's speed: seata-go answers no call that fails. */
  onTimeout(sentMs: number): void {
    this.isSilent = this.lastAnswerMs < sentMs;
  }

  /** An answer came after its call had timed out. */
  onLateAnswer(): void {
    this.resize(-1);
  }

  private resize(step: number): void {
    this.size = Math.min(Math.max(this.size + step, this.rules.sizeMin), this.rules.sizeMax);
  }
}
