import type { Socket } from 'node:net';
import zookeeper, { type Client, type Exception, type Stat } from 'node-zookeeper-client';
import { ConfigError } from '../config/setting.js';
import type { Root } from '../config/settings/remote.js';
import type { Settings } from '../config/settings.js';
import { type Account, accountOf } from './account.js';
import { Denied, Unavailable } from './failures.js';
import { parseHostPort } from './host-port.js';

const CLOSE_MS = 2000;
const PACKET_BYTES_MAX = 8 * 1024 * 1024;

type Access = Pick<
  Settings['centre'],
  'zkServers' | 'zkSessionTimeoutMs' | 'zkConnectTimeoutMs' | 'zkUsername' | 'zkPassword'
>;

type Done<Value> = (error: Error | Exception | null | undefined, value: Value) => void;

/** Two things that the library has no public way to do: cut a connection, and survive bytes that it cannot parse. */
interface Connection {
  readonly socket?: Socket;
  pendingBuffer: Buffer | null;
  onSocketData(bytes: Buffer): void;
}

const connectionOf = (client: Client): Connection =>
  (client as unknown as { connectionManager: Connection }).connectionManager;

/** It would throw from a socket's handler, and so end the process. */
function reconnectOnBadBytes(connection: Connection): void {
  const parse = connection.onSocketData.bind(connection);
  connection.onSocketData = (bytes) => {
    try {
      parse(bytes);
      if ((connection.pendingBuffer?.length ?? 0) > PACKET_BYTES_MAX) throw new RangeError('the packet is too large');
    } catch {
      connection.pendingBuffer = null;
      connection.socket?.destroy();
    }
  };
}

function connectionString(key: string, addresses: readonly string[]): string {
  if (addresses.length === 0) throw new ConfigError(`${key} is not set`);
  const [, servers = '', chroot = ''] = /^([^/]*)(.*)$/s.exec(addresses.join(',')) ?? [];
  for (const server of servers.split(',')) {
    if (parseHostPort(key, server, 2181).host.includes(':')) {
      throw new ConfigError(`${key}: an IPv6 address is not supported here; give a host name`);
    }
  }
  if (!/^(\/(?!\.\.?(\/|$))[^/,\p{C}]+)*\/?$/u.test(chroot))
    throw new ConfigError(`${key}: ${JSON.stringify(chroot)} is not a path`);
  return servers + chroot.replace(/\/$/, '');
}

/**
 * Opens a session when it needs one, and gives it up at any failure. The library would retry for ever, also where
 * that cannot work: after the session expired, or against a server that lost its data.
 */
export class ZooKeeperClient {
  readonly servers: string;
  private readonly prefix: string;
  private readonly account: Account | undefined;
  private client: Client | undefined;

  constructor(
    root: Root,
    private readonly access: Access,
  ) {
    this.prefix = `${root}.zk`;
    this.servers = connectionString(`${this.prefix}.serverAddr`, access.zkServers ?? []);
    this.account = accountOf(access.zkUsername, access.zkPassword);
  }

  get hasSession(): boolean {
    return this.client !== undefined;
  }

  async read(path: string): Promise<Buffer | undefined> {
    return this.call<Buffer | undefined>((client, done) =>
      client.getData(path, (error, data) => done(isNoNode(error) ? null : error, data)),
    );
  }

  async exists(path: string): Promise<boolean> {
    return Boolean(await this.call<Stat>((client, done) => client.exists(path, done)));
  }

  /** Creates a node that lasts as long as this session. `replace` does so in one step with removing an existing one. */
  async createEphemeral(path: string, data: string, replace: boolean): Promise<void> {
    const parent = path.slice(0, path.lastIndexOf('/'));
    if (!(await this.exists(parent))) await this.call<string>((client, done) => client.mkdirp(parent, done));
    await this.call((client, done) => {
      const steps = replace ? client.transaction().remove(path) : client.transaction();
      steps.create(path, Buffer.from(data), zookeeper.CreateMode.EPHEMERAL).commit(done);
    });
  }

  /** Ends the session, and with it its ephemeral nodes. */
  async close(): Promise<void> {
    const { client } = this;
    if (client === undefined) return;
    this.client = undefined;
    await new Promise<void>((resolve) => {
      const isConnected = client.getState() === zookeeper.State.SYNC_CONNECTED;
      const cutOff = setTimeout(() => {
        connectionOf(client).socket?.destroy();
        resolve();
      }, CLOSE_MS);
      if (isConnected) client.once('disconnected', resolve);
      else resolve();
      cutOff.unref();
      client.close();
    });
  }

  private open(): Client {
    const client = zookeeper.createClient(this.servers, { sessionTimeout: this.access.zkSessionTimeoutMs });
    if (this.account) client.addAuthInfo('digest', Buffer.from(`${this.account.username}:${this.account.password}`));
    client.once('expired', () => {
      if (this.client === client) this.client = undefined;
    });
    reconnectOnBadBytes(connectionOf(client));
    client.connect();
    return client;
  }

  private async call<Value>(start: (client: Client, done: Done<Value>) => void): Promise<Value> {
    this.client ??= this.open();
    const { client } = this;
    const timeoutMs = this.access.zkConnectTimeoutMs + this.access.zkSessionTimeoutMs;
    let timer: NodeJS.Timeout | undefined;
    let onExpiry = (): void => {};
    try {
      return await new Promise<Value>((resolve, reject) => {
        timer = setTimeout(() => reject(new Unavailable(`no answer in ${timeoutMs} ms`)), timeoutMs);
        onExpiry = () => reject(new Unavailable('the session expired'));
        client.on('expired', onExpiry);
        start(client, (error, value) => (error ? reject(this.explain(error)) : resolve(value)));
      });
    } catch (error) {
      if (this.client === client) await this.close();
      throw error;
    } finally {
      clearTimeout(timer);
      client.off('expired', onExpiry);
    }
  }

  private explain(error: Error | Exception): Error {
    if (['NO_AUTH', 'AUTH_FAILED'].includes(error.name)) {
      return new Denied(`${error}. Check ${this.prefix}.username and ${this.prefix}.password`);
    }
    const isPassing = ['CONNECTION_LOSS', 'OPERATION_TIMEOUT', 'SESSION_EXPIRED'].includes(error.name);
    return isPassing ? new Unavailable(`${error}`) : new Error(`${error}`);
  }
}

const isNoNode = (error: Error | Exception | null): boolean => error?.name === 'NO_NODE';
