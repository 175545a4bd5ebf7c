import { ConfigError } from '../config/setting.js';
import { Denied, Unavailable } from './failures.js';

const REPLY_BYTES_MAX = 8 * 1024 * 1024;
const EXCERPT_CHARS = 200;
/** Short enough to try a second server before a 10 s lease ends. */
const TIMEOUT_MS = 5000;
/** Beside 5xx. Nacos answers 409 while an entry is being changed. */
const BUSY_STATUSES = [408, 409, 429];

export type Fields = Readonly<Record<string, string | number | boolean | undefined>>;

export interface Call {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Already escaped. It is appended to each server's own path. */
  readonly path: string;
  readonly query?: Fields;
  readonly form?: Fields;
  readonly json?: unknown;
  readonly headers?: (url: URL) => Fields;
}

export interface ServerOptions {
  /** For an address with neither scheme nor port. */
  readonly defaultPort: number;
  /** Whether `user:password@` is sent as basic authentication. Otherwise it is refused. */
  readonly basicAuth?: true;
  readonly timeoutMs?: number | undefined;
}

export class Reply {
  constructor(
    /** Method and URL, without the query and credentials. */
    private readonly request: string,
    readonly status: number,
    readonly bytes: Buffer,
  ) {}

  get text(): string {
    return this.bytes.toString('utf8');
  }

  get isRefusal(): boolean {
    return this.status === 401 || this.status === 403;
  }

  /** Throws unless the status is one of `statuses`. */
  expect(...statuses: number[]): this {
    if (!statuses.includes(this.status)) throw this.unexpected();
    return this;
  }

  /** The body of a 200. Nothing in it can be relied on to be there. */
  json<Body extends object>(): Partial<Body> {
    this.expect(200);
    let body: unknown;
    try {
      body = JSON.parse(this.text);
    } catch {
      throw this.unexpected();
    }
    if (typeof body !== 'object' || body === null) throw this.unexpected();
    return body;
  }

  unexpected(advice?: string): Error {
    const excerpt = this.text
      .replace(/((?:accessToken|signature|\bak)=)[^&\s"]*/g, '$1***') // A proxy's error page may repeat the URL.
      .replace(/[\s\p{C}]+/gu, ' ')
      .trim();
    const said = excerpt === '' ? '' : ` (${excerpt.slice(0, EXCERPT_CHARS)})`;
    const isPassing = this.status >= 500 || BUSY_STATUSES.includes(this.status);
    const Failure = this.isRefusal ? Denied : isPassing ? Unavailable : Error;
    return new Failure(`${this.request} gave HTTP ${this.status}${said}${advice ? `. ${advice}` : ''}`);
  }
}

const given = (fields: Fields = {}): [string, string][] =>
  Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}`]]));

/** Spaces go as %20, which every server reads; not all read `+`. */
const encode = (fields?: Fields): string => new URLSearchParams(given(fields)).toString().replaceAll('+', '%20');

const withoutSecrets = (url: URL): string => url.origin + url.pathname.replace(/\/+$/, '');

function parseAddress(key: string, address: string, { defaultPort, basicAuth }: ServerOptions): URL {
  const hasScheme = address.includes('://');
  const text = hasScheme ? address : `http://${address}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !['http:', 'https:'].includes(url.protocol) || url.search !== '' || url.hash !== '') {
    const shown = address.includes('@') ? 'an address' : JSON.stringify(address);
    throw new ConfigError(`${key}: ${shown} is not valid; expected host:port or an http(s) URL`);
  }
  if (!basicAuth && url.username + url.password !== '') {
    throw new ConfigError(`${key}: a user or password in the address is not supported`);
  }
  if (!hasScheme && !/^[^/]*:\d+(\/|$)/.test(address)) url.port = `${defaultPort}`;
  return url;
}

function bodyOf({ json, form }: Call): [type?: string, text?: string] {
  if (json !== undefined) return ['application/json', JSON.stringify(json)];
  return form ? ['application/x-www-form-urlencoded', encode(form)] : [];
}

// Not `fetch`: it refuses some ports, and follows redirects with our tokens.
async function exchange(url: URL, call: Call, timeoutMs: number): Promise<Reply> {
  const { request } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
  const [type, body] = bodyOf(call);
  const headers = Object.fromEntries(
    given({ accept: 'application/json, */*', 'content-type': type, ...call.headers?.(url) }),
  );
  const name = `${call.method} ${withoutSecrets(url)}`;
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: call.method, headers, agent: false });
    const timer = setTimeout(() => fail(`no answer in ${timeoutMs} ms`), timeoutMs);
    function fail(cause: string, Failure: new (message: string) => Error = Unavailable): void {
      clearTimeout(timer);
      reject(new Failure(`${name} failed: ${cause}`));
      outgoing.destroy();
    }
    // When every address of a name fails, the error has a code but no message.
    const onError = (error: NodeJS.ErrnoException): void => fail(error.message || `${error.code}`);
    outgoing.on('error', onError).on('response', (response) => {
      const chunks: Buffer[] = [];
      let size = 0;
      response.on('error', onError).on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size > REPLY_BYTES_MAX) fail(`the answer is over ${REPLY_BYTES_MAX} bytes`, Error);
        else chunks.push(chunk);
      });
      response.on('end', () => {
        clearTimeout(timer);
        resolve(new Reply(name, response.statusCode ?? 0, Buffer.concat(chunks)));
      });
    });
    outgoing.end(body);
  });
}

/** Equivalent servers. Calls stay with one until it fails. */
export class HttpServers {
  private readonly urls: readonly URL[];
  private current = 0;

  /** `key` names the setting in errors. */
  constructor(
    key: string,
    addresses: readonly string[],
    private readonly options: ServerOptions,
  ) {
    if (addresses.length === 0) throw new ConfigError(`${key} is not set`);
    this.urls = addresses.map((address) => parseAddress(key, address, options));
  }

  get hosts(): string[] {
    return this.urls.map(({ hostname }) => hostname.replace(/^\[|\]$/g, ''));
  }

  toString(): string {
    return this.urls.map(withoutSecrets).join(',');
  }

  /** Tries each server once. If all fail, gives a 5xx reply if there was one, and otherwise rejects. */
  async send(call: Call): Promise<Reply> {
    const first = this.current;
    const errors: Error[] = [];
    let failed: Reply | undefined;
    for (let tried = 0; tried < this.urls.length; tried++) {
      const at = (first + tried) % this.urls.length;
      const url = new URL(this.urls[at] as URL);
      url.pathname = url.pathname.replace(/\/+$/, '') + call.path;
      url.search = encode(call.query);
      try {
        const reply = await exchange(url, call, this.options.timeoutMs ?? TIMEOUT_MS);
        if (reply.status < 500) {
          this.current = at;
          return reply;
        }
        failed = reply;
      } catch (error) {
        errors.push(error as Error);
      }
    }
    if (failed) return failed;
    const Failure = errors.some((error) => error instanceof Unavailable) ? Unavailable : Error;
    throw new Failure(errors.map(({ message }) => message).join('; '));
  }
}
