import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { causeOf } from '../../../store/base/runtime.js';
import { OWN_PREFIX } from '../api/control-table.js';
import type { Envelope, PageEnvelope } from '../api/views.js';
import { LOGIN_PATH, TOKEN_HEADER } from '../auth/logins.js';

/** A retry waits for each RM in turn. */
const SILENCE_MS_MAX = 120_000;

/** Ends the command with its message and no stack trace. */
export class CommandError extends Error {
  constructor(
    message: string,
    readonly exitCode = 1,
  ) {
    super(message);
  }
}

export type Query = Readonly<Record<string, string | undefined>>;

/** The HTTP API of one running node. */
export class NodeClient {
  private token = '';

  constructor(
    private readonly url: URL,
    private readonly tls: Pick<RequestOptions, 'ca' | 'cert' | 'key'>,
  ) {}

  async logIn(username: string, password: string): Promise<void> {
    const reply = await this.send<string>('POST', LOGIN_PATH, {}, JSON.stringify({ username, password }));
    if (reply.code === '401') throw new CommandError(`wrong password, or the user is not ${username}`);
    this.token = checked(reply).data;
  }

  async ask<Data>(name: string, query: Query = {}): Promise<Data> {
    const data = await this.askIfKnown<Data>(name, query);
    if (data === undefined) throw new CommandError('that node runs an older release, which cannot answer this');
    return data;
  }

  /** Nothing from a node of an older release, which lacks the route. */
  async askIfKnown<Data>(name: string, query: Query = {}): Promise<Data | undefined> {
    const reply = await this.send<Data>('GET', OWN_PREFIX + name, query);
    return reply.code === '404' ? undefined : checked(reply).data;
  }

  page<Item>(name: string, query: Query): Promise<PageEnvelope<Item>> {
    return this.call('GET', OWN_PREFIX + name, query) as Promise<PageEnvelope<Item>>;
  }

  async call<Data>(method: string, path: string, query: Query): Promise<Envelope<Data>> {
    return checked(await this.send<Data>(method, path, query));
  }

  /** A user and a password in the URL are a proxy's, whose basic authentication then takes the token's usual header. */
  private credentials(): Record<string, string> {
    const { username, password } = this.url;
    if (username === '') return { authorization: this.token };
    const basic = Buffer.from(unescape(`${username}:${password}`), 'latin1').toString('base64');
    return { authorization: `Basic ${basic}`, [TOKEN_HEADER]: this.token };
  }

  private async send<Data>(method: string, path: string, query: Query, body?: string): Promise<Envelope<Data>> {
    const url = new URL(this.url.origin);
    url.pathname = this.url.pathname.replace(/\/$/, '') + path;
    for (const [name, value] of Object.entries(query)) if (value !== undefined) url.searchParams.set(name, value);
    const headers = { ...this.credentials(), ...(body && { 'content-type': 'application/json' }) };
    const options = { ...this.tls, method, headers, agent: false, timeout: SILENCE_MS_MAX };
    let response: IncomingMessage;
    let content: string;
    try {
      response = await new Promise((resolve, reject) => {
        const sent = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, options, resolve);
        sent.on('timeout', () => sent.destroy(new Error(`silent for ${SILENCE_MS_MAX / 1000} s`)));
        sent.on('error', reject).end(body);
      });
      content = await text(response);
    } catch (error) {
      const cause = causeOf(error) || (error as NodeJS.ErrnoException).code;
      throw new CommandError(`no answer from ${url.origin} (${cause}); --url names the node`);
    }
    try {
      const envelope = JSON.parse(content);
      if (typeof envelope.success === 'boolean') return envelope;
    } catch {
      // Said below.
    }
    if (/^basic/i.test(response.headers['www-authenticate'] ?? '')) {
      throw new CommandError(
        `${url.origin} asks for a proxy's password; give it as --url ${url.protocol}//USER:PASSWORD@${url.host}`,
      );
    }
    throw new CommandError(`${url.origin} is not a Verdict node: it answered HTTP ${response.statusCode}`);
  }
}

function checked<Data>(reply: Envelope<Data>): Envelope<Data> {
  if (!reply.success) throw new CommandError(reply.message);
  return reply;
}
