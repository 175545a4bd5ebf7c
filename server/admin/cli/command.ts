import type * as View from '../api/views.js';
import type { NodeClient, Query } from './client.js';

export interface Invocation {
  readonly node: NodeClient;
  readonly operands: readonly string[];
  readonly paging: Query;
  /** The application and the times that were given, for the commands that take them. */
  readonly filter: Query;
  /** Whether to tell only of the node that is asked. */
  readonly isLocal: boolean;
  /** Resolves if the operator accepts what `warning` says. */
  confirm(warning: string): Promise<void>;
}

export interface Answer {
  readonly json: unknown;
  readonly text: string;
}

export interface Command {
  /** Those in brackets are optional, and one that ends in `...` takes all that follow. */
  readonly operands: readonly string[];
  readonly help: string;
  /** The options that not every command takes. */
  readonly options?: readonly string[];
  run(invocation: Invocation): Promise<Answer>;
}

export function pageOf<Item>({ data, pageNum, pages, total }: View.PageEnvelope<Item>, text: string): Answer {
  const position = pages > 1 || pageNum > 1 ? `\n\nPage ${pageNum} of ${pages}, ${total} in all; see --page.` : '';
  return { json: { items: data, page: pageNum, pages, total }, text: text + position };
}

/** Paragraphs, without the empty ones. */
export const paragraphs = (...texts: (string | false | undefined)[]): string => texts.filter(Boolean).join('\n\n');
