import { MultiMap } from '../../store/base/multi-map.js';
import type { CallWindow } from './call-window.js';
import { CALLS_QUEUED_MAX, CALLS_QUEUED_PER_QUEUE_MAX } from './limits.js';

/** The calls that wait for the same windows, oldest first. */
class Queue<Call> {
  readonly calls = new Set<Call>();
  /** Kept, because a new iterator would have to step over every call that has left. */
  private readonly head = this.calls.values();

  constructor(
    readonly key: string,
    readonly windows: readonly CallWindow[],
  ) {}

  /** Only for a queue that is not empty, and the call must be removed next. */
  advance(): Call {
    return this.head.next().value as Call;
  }
}

/** Calls that wait for room in any one of the windows that suit them, so that a quicker RM takes more of them. */
export class CallQueues<Call extends { readonly xid: string }> {
  private readonly byKey = new Map<string, Queue<Call>>();
  private readonly byWindow = new MultiMap<CallWindow, Queue<Call>>();
  private readonly byCall = new Map<Call, Queue<Call>>();
  private readonly byXid = new MultiMap<string, Call>();

  get size(): number {
    return this.byCall.size;
  }

  /** Tells whether there was room. */
  add(call: Call, windows: readonly CallWindow[]): boolean {
    const key = windows.map(({ rm, kind }) => `${rm.serial} ${kind}`).join();
    let queue = this.byKey.get(key);
    if (this.size >= CALLS_QUEUED_MAX || queue?.calls.size === CALLS_QUEUED_PER_QUEUE_MAX) return false;
    if (queue === undefined) {
      queue = new Queue(key, windows);
      this.byKey.set(key, queue);
      for (const window of windows) this.byWindow.add(window, queue);
    }
    queue.calls.add(call);
    this.byCall.set(call, queue);
    this.byXid.add(call.xid, call);
    return true;
  }

  /** The next call for a window that has room. Its queues take turns. */
  takeNext(window: CallWindow): Call | undefined {
    const queues = this.byWindow.get(window);
    const [queue] = queues;
    if (queue === undefined) return undefined;
    if (queues.size > 1) {
      this.byWindow.delete(window, queue);
      this.byWindow.add(window, queue);
    }
    return this.remove(queue.advance());
  }

  takeOfTransaction(xid: string): Call[] {
    return [...this.byXid.get(xid)].map((call) => this.remove(call));
  }

  /** Takes, from each queue whose windows are chosen, the oldest calls for as long as they are due. */
  take(isChosen: (windows: readonly CallWindow[]) => boolean, isDue: (call: Call) => boolean = () => true): Call[] {
    const taken: Call[] = [];
    for (const { windows, calls } of this.byKey.values()) {
      if (!isChosen(windows)) continue;
      for (const call of calls) {
        if (!isDue(call)) break;
        taken.push(this.remove(call));
      }
    }
    return taken;
  }

  private remove(call: Call): Call {
    const queue = this.byCall.get(call) as Queue<Call>;
    this.byCall.delete(call);
    this.byXid.delete(call.xid, call);
    queue.calls.delete(call);
    if (queue.calls.size === 0) {
      this.byKey.delete(queue.key);
      for (const window of queue.windows) this.byWindow.delete(window, queue);
    }
    return call;
  }
}
