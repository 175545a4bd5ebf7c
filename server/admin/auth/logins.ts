import type { IncomingHttpHeaders } from 'node:http';
import type { Log } from '../../../store/base/runtime.js';
import type { Arrival, Gate } from '../http/router.js';
import { BadRequest, failure, type HttpReply, type HttpRequest, type Route, success } from '../route.js';
import type { Account } from './account.js';
import type { Namingservers } from './namingservers.js';
import { Throttle } from './throttle.js';
import { type Claims, readToken, signToken } from './tokens.js';

export const LOGIN_PATH = '/api/v1/auth/login';
const KNOWN_TOKENS_MAX = 1000;

const LOG_IN: HttpReply = {
  ...failure(`log in at ${LOGIN_PATH} and send the token as the Authorization header`, '401', 401),
  headers: { 'www-authenticate': 'Bearer' },
};

function tooManyGuesses(waitMs: number): HttpReply {
  const seconds = Math.ceil(waitMs / 1000);
  const reply = failure(`too many failed logins; try again in ${seconds} s`, '429', 429);
  return { ...reply, headers: { 'retry-after': `${seconds}` } };
}

/**
 * Whether a page of another site could have made a browser send this. Such a page can add none of these headers
 * without a CORS preflight, which is never granted. The namingserver's console passes on a browser's headers, but
 * always with its own among them.
 */
function mayBeForged(headers: IncomingHttpHeaders): boolean {
  const fromBrowser =
    'origin' in headers || 'sec-fetch-site' in headers || /^mozilla/i.test(headers['user-agent'] ?? '');
  const isJson = /^application\/json\s*(;[^,]*)?$/i.test(headers['content-type'] ?? '');
  return fromBrowser && !(isJson || 'x-seata-namespace' in headers || headers.authorization?.startsWith('Bearer '));
}

function credentialsOf(body: string): [username: string, password: string] {
  try {
    const { username, password } = JSON.parse(body);
    if (typeof username === 'string' && typeof password === 'string') return [username, password];
  } catch {
    // The parser's message would quote the password.
  }
  throw new BadRequest('expected a JSON body with username and password');
}

/** Hands out tokens and checks them. There are no cookies, so a browser never sends a login by itself. */
export class Logins implements Gate {
  readonly route: Route = { methods: ['POST'], path: LOGIN_PATH, access: 'open', handle: (r) => this.logIn(r) };
  private readonly throttle = new Throttle();
  /** Tokens that were good before. They pass the throttle, so that guessing cannot shut out who is logged in. */
  private readonly known = new Map<string, Claims>();

  constructor(
    private readonly account: Account,
    private readonly validityMs: number,
    private readonly namingservers: Namingservers,
    private readonly log: Log,
  ) {}

  async admit(route: Route, arrival: Arrival, parameters: URLSearchParams): ReturnType<Gate['admit']> {
    const { headers, peerHost } = arrival;
    if (route.access === 'open' && route !== this.route) return { user: undefined };
    if (mayBeForged(headers)) return LOG_IN;
    if (route === this.route) return { user: undefined };
    if (route.access === 'namingserver' && !this.known.has(tokenOf(headers, parameters))) {
      if (await this.namingservers.sent(arrival)) return { user: 'namingserver' };
    }
    return this.checkToken(tokenOf(headers, parameters), peerHost);
  }

  private async checkToken(token: string, peerHost: string): ReturnType<Gate['admit']> {
    if (token === '') return LOG_IN;
    const key = await this.account.signingKey();
    let claims = this.known.get(token);
    if (claims === undefined) {
      // The key may come from the password, which makes a forged token one more way to guess that.
      const waitMs = this.throttle.waitMs(peerHost);
      if (waitMs > 0) return tooManyGuesses(waitMs);
      claims = readToken(token, key);
      if (claims === undefined) this.refuse(peerHost, 'the token is not signed with this key');
      else this.remember(token, claims);
    }
    return claims && claims.exp * 1000 > Date.now() ? { user: claims.sub } : LOG_IN;
  }

  private async logIn({ body, peerHost }: HttpRequest): Promise<HttpReply> {
    const [username, password] = credentialsOf(body);
    const waitMs = this.throttle.waitMs(peerHost);
    if (waitMs > 0) return tooManyGuesses(waitMs);
    if (!this.account.accepts(username, password)) {
      this.refuse(peerHost, 'wrong user name or password');
      return failure('Login failed', '401');
    }
    const key = await this.account.signingKey();
    const claims = { sub: username, exp: Math.ceil((Date.now() + this.validityMs) / 1000) };
    const token = signToken(claims, key);
    this.remember(token, claims);
    this.log.info('An operator logged in', { user: username, peer: peerHost });
    return { ...success(`Bearer ${token}`), headers: { authorization: `Bearer ${token}` } };
  }

  private refuse(peer: string, cause: string): void {
    this.throttle.fail(peer);
    this.log.summarise('Refused a login', { peer, cause });
  }

  private remember(token: string, claims: Claims): void {
    this.known.set(token, claims);
    if (this.known.size > KNOWN_TOKENS_MAX) this.known.delete(this.known.keys().next().value as string);
  }
}

function tokenOf({ authorization }: IncomingHttpHeaders, parameters: URLSearchParams): string {
  const given = authorization?.startsWith('Bearer ') ? authorization : (parameters.get('access_token') ?? '');
  return given.replace(/^Bearer /, '');
}
