import type { IncomingHttpHeaders } from 'node:http';
import type { Log } from '../../../store/base/runtime.js';
import type { Arrival, Gate } from '../http/router.js';
import { BadRequest, failure, type HttpReply, type HttpRequest, type Route, success } from '../route.js';
import type { Account, Role } from './account.js';
import type { Namingservers } from './namingservers.js';
import { Throttle } from './throttle.js';
import { type Claims, readToken, signToken } from './tokens.js';

export const LOGIN_PATH = '/api/v1/auth/login';
/** Carries the token where a proxy's basic authentication needs the Authorization header for itself. */
export const TOKEN_HEADER = 'x-verdict-token';
const KNOWN_TOKENS_MAX = 1000;

const LOG_IN: HttpReply = {
  ...failure(`log in at ${LOGIN_PATH} and send the token as the Authorization header`, '401', 401),
  headers: { 'www-authenticate': 'Bearer' },
};

/** On HTTP 401 a browser would forget the password that it holds for the proxy. */
const LOG_IN_AGAIN = failure('the login is not valid, or has expired', '401');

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
  const hasOwnHeader = 'x-seata-namespace' in headers || TOKEN_HEADER in headers;
  return fromBrowser && !(isJson || hasOwnHeader || headers.authorization?.startsWith('Bearer '));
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

type Login = Claims & { readonly role: Role };

/** Hands out tokens and checks them. There are no cookies, so a browser never sends a login by itself. */
export class Logins implements Gate {
  readonly route: Route = { methods: ['POST'], path: LOGIN_PATH, access: 'open', handle: (r) => this.logIn(r) };
  // Apart: behind a proxy all users share one address, and one's mistyped passwords must not shut out another's token.
  private readonly passwordGuesses = new Throttle();
  private readonly tokenGuesses = new Throttle();
  /** Tokens that were good before. They pass the throttle, so that guessing cannot shut out who is logged in. */
  private readonly known = new Map<string, Login>();
  /** A tab from before a change of password keeps sending its token. That is one guess, however often it comes. */
  private readonly refused = new Set<string>();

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
    const admission = await this.checkToken(tokenOf(headers, parameters), peerHost);
    return admission === LOG_IN && TOKEN_HEADER in headers ? LOG_IN_AGAIN : admission;
  }

  private async checkToken(token: string, peerHost: string): ReturnType<Gate['admit']> {
    const keys = token === '' ? undefined : await this.account.keys();
    if (keys === undefined || this.refused.has(token)) return LOG_IN;
    let login = this.known.get(token);
    if (login === undefined) {
      // The key may come from the password, which makes a forged token one more way to guess that.
      const waitMs = this.tokenGuesses.waitMs(peerHost);
      if (waitMs > 0) return tooManyGuesses(waitMs);
      [login] = [...keys].flatMap(([role, key]) => {
        const claims = readToken(token, key);
        return claims ? { ...claims, role } : [];
      });
      if (login === undefined) {
        this.refuse(this.tokenGuesses, peerHost, 'the token is not signed with this key');
        dropOldest(this.refused.add(token));
      } else dropOldest(this.known.set(token, login));
    }
    return login && login.exp * 1000 > Date.now() ? { user: login.sub, isReadOnly: login.role === 'viewer' } : LOG_IN;
  }

  private async logIn({ body, peerHost }: HttpRequest): Promise<HttpReply> {
    const [username, password] = credentialsOf(body);
    const waitMs = this.passwordGuesses.waitMs(peerHost);
    if (waitMs > 0) return tooManyGuesses(waitMs);
    const role = this.account.roleOf(username, password);
    if (role === undefined) {
      this.refuse(this.passwordGuesses, peerHost, 'wrong user name or password');
      return failure('Login failed', '401');
    }
    const key = (await this.account.keys()).get(role) as Buffer;
    const login = { sub: username, exp: Math.ceil((Date.now() + this.validityMs) / 1000), role };
    const token = signToken(login, key);
    dropOldest(this.known.set(token, login));
    this.log.info('An operator logged in', { user: username, peer: peerHost });
    return { ...success(`Bearer ${token}`), headers: { authorization: `Bearer ${token}` } };
  }

  private refuse(throttle: Throttle, peer: string, cause: string): void {
    throttle.fail(peer);
    this.log.summarise('Refused a login', { peer, cause });
  }
}

function dropOldest(tokens: Set<string> | Map<string, Login>): void {
  if (tokens.size > KNOWN_TOKENS_MAX) tokens.delete(tokens.keys().next().value as string);
}

function tokenOf(headers: IncomingHttpHeaders, parameters: URLSearchParams): string {
  const bearer = headers.authorization?.startsWith('Bearer ') ? headers.authorization : undefined;
  return `${headers[TOKEN_HEADER] ?? bearer ?? parameters.get('access_token') ?? ''}`.replace(/^Bearer /, '');
}
