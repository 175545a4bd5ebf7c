import { ConfigError } from '../config/setting.js';
import type { Root } from '../config/settings/remote.js';
import type { Settings } from '../config/settings.js';
import { type Account, accountOf } from './account.js';
import { type Call, HttpServers, type Reply } from './http-servers.js';

type Access = Pick<
  Settings['centre'],
  Exclude<Extract<keyof Settings['centre'], `nacos${string}`>, 'nacosDocument' | 'nacosGroup'>
>;

/** The same request in each generation of the API. Paths start after the context path. */
export interface NacosCall {
  readonly v3: Call;
  readonly v1: Call;
}

export interface NacosReply {
  readonly api: keyof NacosCall;
  readonly reply: Reply;
}

/** What Nacos answers on a route that it lacks, or has retired. */
const NO_ROUTE = [404, 410, 501];
const LOGIN_PATHS = ['/v3/auth/user/login', '/v1/auth/users/login'];

interface Login {
  readonly token?: string;
  readonly failure?: Reply;
  readonly untilMs: number;
}

/** Finds out which API a Nacos speaks (3.2 has only v3; before 3.0 there is only v1), and logs in. */
export class NacosClient {
  readonly servers: HttpServers;
  private readonly prefix: string;
  private readonly contextPath: string;
  private readonly account: Account | undefined;
  private speaksV1 = false;
  private login: Login | undefined;

  constructor(root: Root, access: Access, timeoutMs?: number) {
    this.prefix = `${root}.nacos`;
    this.servers = new HttpServers(`${this.prefix}.serverAddr`, access.nacosServers ?? [], {
      defaultPort: 8848,
      timeoutMs,
    });
    this.contextPath = `/${access.nacosContextPath}`.replace(/\/+/g, '/').replace(/\/$/, '');
    this.account = accountOf(this.prefix, access.nacosUsername, access.nacosPassword);
    const { nacosAccessKey: accessKey, nacosSecretKey: secretKey, nacosRamRoleName: ramRoleName } = access;
    const [unsupported] = Object.entries({ accessKey, secretKey, ramRoleName }).find(([, value]) => value) ?? [];
    // As in Seata, an account wins over the others.
    if (unsupported && !this.account) {
      const advice = `Use ${this.prefix}.username and ${this.prefix}.password.`;
      throw new ConfigError(
        `${this.prefix}.${unsupported}: Alibaba Cloud's authentication is not supported. ${advice}`,
      );
    }
  }

  /** Rejects if Nacos turns the account down, even where it would let a caller in without one. */
  async checkLogin(): Promise<void> {
    const { failure } = await this.currentLogin();
    if (failure?.isRefusal) throw this.refusal(failure);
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
    const sendIn = async (api: keyof NacosCall): Promise<NacosReply> => {
      const { path, query, ...rest } = calls[api];
      const call = { ...rest, path: this.contextPath + path, query: { ...query, accessToken } };
      return { api, reply: await this.servers.send(call) };
    };
    const v3 = this.speaksV1 ? undefined : await sendIn('v3');
    if (v3?.reply.status === 200) return v3;
    const v1 = await sendIn('v1');
    this.speaksV1 = v1.reply.status === 200 || isMissingEntry(v1.reply);
    if (this.speaksV1 || !NO_ROUTE.includes(v1.reply.status)) return v1;
    if (v3 === undefined) return sendIn('v3'); // It has been upgraded.
    return NO_ROUTE.includes(v3.reply.status) ? v1 : v3;
  }

  private refusal(reply: Reply): Error {
    return reply.unexpected(`Check ${this.prefix}.username and ${this.prefix}.password`);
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
      if (failure === undefined || !NO_ROUTE.includes(reply.status)) failure = reply;
    }
    // Until a call is refused, there is no need to try again.
    return { failure, untilMs: Number.POSITIVE_INFINITY };
  }
}

/** Tells v1's "no such entry" from the 404 of a wrong context path, or of another server altogether. */
export const isMissingEntry = (reply: Reply): boolean =>
  reply.status === 404 && reply.text.includes('config data not exist');
