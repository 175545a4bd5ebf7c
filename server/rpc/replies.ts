// Where a request's response goes. Merged requests are answered in the form that the client's version needs.

import type { FrameId } from '../../codec/frame.js';
import { type Message, type MessageOf, MessageType } from '../../codec/messages.js';
import type { Connection } from './connection.js';

/** How long one entry that waits for an RM may hold back a reply that it shares with others. */
const SHARED_REPLY_PATIENCE_MS = 250;

export interface ReplyForm {
  /** Whether the client matches responses to requests by their position in one reply, as it does before 1.5. */
  readonly isPositional: boolean;
  /** Whether that reply has several responses, so that the slowest delays the rest. */
  readonly isShared: boolean;
  /** `key` is the request's id, or its position if the form is positional. */
  send(key: FrameId, response: Message): void;
  /** For a request that now waits for an RM: `response` is true already, and is sent if the wait delays others. */
  offer(key: FrameId, response: Message): void;
}

/** One frame per response, under the request's own id. */
export const plainReplies = (connection: Connection): ReplyForm => ({
  isPositional: false,
  isShared: false,
  send: (id, response) => connection.reply(id, response),
  offer() {},
});

/**
 * Clients 1.5 to 2.2 keep their record of a merged request until a MergeResultMessage or a BatchResultMessage comes, so
 * plain responses would leak it. Only the second kind may come in parts.
 */
const batchReplies = (connection: Connection, outerId: FrameId): ReplyForm => ({
  ...plainReplies(connection),
  send: (id, response) =>
    connection.reply(outerId, {
      type: MessageType.BatchResultMessage,
      resultMessages: [response],
      msgIds: [id as number],
    }),
});

class PositionalReply implements ReplyForm {
  readonly isPositional = true;
  readonly isShared: boolean;
  private readonly responses: Message[] = [];
  private readonly offers = new Map<number, NodeJS.Timeout>();
  private missing: number;

  constructor(
    private readonly connection: Connection,
    private readonly outerId: FrameId,
    count: number,
  ) {
    this.isShared = count > 1;
    this.missing = count;
    this.replyIfComplete();
  }

  send(position: number, response: Message): void {
    if (this.responses[position] !== undefined) return;
    clearTimeout(this.offers.get(position));
    this.responses[position] = response;
    this.missing--;
    this.replyIfComplete();
  }

  offer(position: number, response: Message): void {
    const timer = setTimeout(() => this.send(position, response), SHARED_REPLY_PATIENCE_MS);
    this.offers.set(position, timer);
  }

  private replyIfComplete(): void {
    if (this.missing > 0) return;
    this.connection.reply(this.outerId, { type: MessageType.MergeResultMessage, msgs: this.responses });
  }
}

export function mergedReplies(
  connection: Connection,
  outerId: FrameId,
  { msgs, msgIds }: MessageOf<typeof MessageType.MergedWarpMessage>,
): ReplyForm {
  const { dialect } = connection;
  if (msgIds.length !== msgs.length || !dialect.readsBatchResults) {
    return new PositionalReply(connection, outerId, msgs.length);
  }
  return dialect.readsUnmergedResults ? plainReplies(connection) : batchReplies(connection, outerId);
}
