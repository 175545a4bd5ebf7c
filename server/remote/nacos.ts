import { ConfigError } from '../config/setting.js';
import type { Root } from '../config/settings/remote.js';
import type { Settings } from '../config/settings.js';
import { type Account, accountOf } from './account.js';
import { type Call, HttpServers, type Reply } from './http-servers.js';
import { type AccessKey, signed } from './nacos-signature.js';

type Access = Pick<
  Settings['centre'],
  Exclude<Extract<keyof Settings['centre'], `nacos${string}`>, 'nacosDocument' | 'nacosGroup'>
>;

/** The same request in each generation of the API. Paths start after the context path. */
export interface NacosCall {
  readonly v1: Call;
  readonly v3: Call;
  /** What an access key signs. */
  readonly resource: string;
}

export interface NacosReply {
  readonly api: 'v1' | 'v3';
  readonly reply: Reply;
}

/** What Nacos answers on a route that it lacks, or has retired. Its catch-all handler turns Spring's 404 into a 500. */
const lacksRoute = ({ status, text }: Reply): boolean =>
  [404, 410, 501].includes(status) || (status === 500 && text.includes('No static resource'));

const isServed = ({ api, reply }: NacosReply): boolean =>
  reply.status === 200 || (api === 'v1' && isMissingEntry(reply));

/**
 * A cluster may not copy to its other servers what is registered over v3. For entries v3 is the safer one, because its
 * answers can be told from the page of some other server.
 */
const API_ORDER = { registry: ['v1', 'v3'], config: ['v3', 'v1'] } as const;
/** The preferred API may have failed only for a moment, so it is tried again after this long. */
const FALLBACK_MS = 60_000;
const LOGIN_PATHS = ['/v3/auth/user/login', '/v1/auth/users/login'];

interface Login {
  readonly token?: string;
  readonly failure?: Reply;
  readonly untilMs: number;
}

/** Finds out which API a Nacos speaks (3.2 has only v3; before 3.0 there is only v1), and logs in or signs. */
export class NacosClient {
  readonly servers: HttpServers;
  private readonly prefix: string;
  private readonly contextPath: string;
  private readonly account: Account | undefined;
  private readonly accessKey: AccessKey | undefined;
  private fallbackUntilMs = 0;
  private login: Login | undefined;

  constructor(
    private readonly root: Root,
    access: Access,
    timeoutMs?: number,
  ) {
    this.prefix = `${root}.nacos`;
    this.servers = new HttpServers(`${this.prefix}.serverAddr`, access.nacosServers ?? [], {
      defaultPort: 8848,
      timeoutMs,
    });
    this.contextPath = `/${access.nacosContextPath}`.replace(/\/+/g, '/').replace(/\/$/, '');
    this.account = accountOf(access.nacosUsername, access.nacosPassword);
    // As in Seata, a user name wins over an access key, and that over a role.
    const { nacosAccessKey: id, nacosSecretKey: secret } = access;
    this.accessKey = access.nacosUsername === undefined && id && secret ? { id, secret } : undefined;
    if (access.nacosRamRoleName && !access.nacosUsername && !id) {
      const advice = 'Use accessKey and secretKey, or username and password.';
      throw new ConfigError(`${this.prefix}.ramRoleName: Alibaba Cloud's instance roles are not supported. ${advice}`);
    }
  }

  /** Whether this Nacos seems to lack the preferred API. */
  get hasFallenBack(): boolean {
    return this.fallbackUntilMs > 0;
  }

  get isLoginRefused(): boolean {
    return this.login?.failure?.isRefusal === true;
  }

  /** A failed login alone stops nothing: a Nacos with authentication off may have no accounts. */
  async send(call: NacosCall): Promise<NacosReply> {
    const earlier = this.login;
    const login = await this.currentLogin();
    const answer = await this.sendInEitherApi(call, login.token);
    if (!answer.reply.isRefusal) return answer;
    this.login = undefined;
    if (login === earlier) return this.send(call); // The token may have been revoked.
    throw this.refusal(login.failure ?? answer.reply);
  }

  private async sendInEitherApi(calls: NacosCall, accessToken: string | undefined): Promise<NacosReply> {
    const sendIn = async (api: NacosReply['api']): Promise<NacosReply> => {
      const { path, query, ...rest } = calls[api];
      const call = { ...rest, path: this.contextPath + path, query: { ...query, accessToken } };
      const { root, accessKey } = this;
      return { api, reply: await this.servers.send(accessKey ? signed(call, root, calls.resource, accessKey) : call) };
    };
    const [first, second] = API_ORDER[this.root];
    if (performance.now() < this.fallbackUntilMs) {
      const answer = await sendIn(second);
      if (isServed(answer) || !lacksRoute(answer.reply)) return answer;
    }
    const preferred = await sendIn(first);
    if (isServed(preferred)) {
      this.fallbackUntilMs = 0;
      return preferred;
    }
    const other = await sendIn(second);
    if (isServed(other)) {
      this.fallbackUntilMs = performance.now() + FALLBACK_MS;
      return other;
    }
    const [v1, v3] = first === 'v1' ? [preferred, other] : [other, preferred];
    return lacksRoute(v1.reply) && !lacksRoute(v3.reply) ? v3 : v1;
  }

  private refusal(reply: Reply): Error {
    const [name, secret] = this.accessKey ? ['accessKey', 'secretKey, and the clock'] : ['username', 'password'];
    return reply.unexpected(`Check ${this.prefix}.${name} and ${this.prefix}.${secret}`);
  }

  private async currentLogin(): Promise<Login> {
    if (this.account === undefined) return { untilMs: 0 };
    if (this.login === undefined || performance.now() >= this.login.untilMs) {
      this.login = await this.logIn(this.account);
    }
    return this.login;
  }

  private async logIn(account: Account): Promise<Login> {
    let failure: Reply | undefined;
    for (const path of LOGIN_PATHS) {
      const reply = await this.servers.send({ method: 'POST', path: this.contextPath + path, form: { ...account } });
      if (reply.status === 200) {
        const { accessToken, tokenTtl = 0 } = reply.json<{ accessToken: string; tokenTtl: number }>();
        if (accessToken) return { token: accessToken, untilMs: performance.now() + tokenTtl * 900 };
      }
      if (failure === undefined || !lacksRoute(reply)) failure = reply;
    }
    // Until a call is refused, there is no need to try again: Nacos may have its authentication off.
    return { failure, untilMs: Number.POSITIVE_INFINITY };
  }
}

/** Tells v1's "no such entry" from the 404 of a wrong context path, or of another server altogether. */
export const isMissingEntry = (reply: Reply): boolean =>
  reply.status === 404 && reply.text.includes('config data not exist');
