export interface HttpRequest {
  readonly method: string;
  /** From the query string, and from a form body. */
  readonly parameters: URLSearchParams;
  readonly body: string;
  readonly peerHost: string;
  /** Who is logged in, or 'namingserver'. */
  readonly user: string | undefined;
  /** Whether that is the account that may only look. */
  readonly isReadOnly: boolean;
  /** Aborted when the client leaves or the node stops. */
  readonly signal: AbortSignal;
}

export interface HttpReply {
  /** 200 unless given. */
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Text and bytes go out as they are; anything else as JSON. */
  readonly body?: unknown;
}

export interface Route {
  readonly methods: readonly string[];
  readonly path: string;
  /** `namingserver` admits a configured namingserver as well as anyone who is logged in. */
  readonly access: 'open' | 'login' | 'namingserver';
  /** Whether the read-only account may use it. The method does not tell: Seata has GET routes that change things. */
  readonly onlyReads?: true;
  handle(request: HttpRequest): HttpReply | Promise<HttpReply>;
}

/** Seata's reply envelope, whose code is a string. */
export const success = (data?: unknown): HttpReply => ({
  body: { code: '200', message: 'success', success: true, data },
});

export const failure = (message: string, code = '500', status = 200): HttpReply => ({
  status,
  body: { code, message, success: false },
});

/** A handler throws this for a parameter that is missing or malformed. The message goes to the client. */
export class BadRequest extends Error {}
