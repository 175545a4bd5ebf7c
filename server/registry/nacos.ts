import { systemClock } from '../../store/base/runtime.js';
import type { Call, Fields } from '../remote/http-servers.js';
import { type NacosCall, NacosClient, type NacosReply } from '../remote/nacos.js';
import type { Registry, RegistryContext } from './registry.js';
import { waitAtMost } from './wait.js';

const DEFAULT_GROUP = 'DEFAULT_GROUP';
/** Where Seata 1.5 and 1.6, servers and clients alike, go when no group is set. */
const OLD_DEFAULT_GROUP = 'SEATA_GROUP';
const V1_PATH = '/v1/ns/instance';
const V3_PATH = '/v3/client/ns/instance';
const ALIVE = { v1: 10_200, v3: 0 };
const UNKNOWN_INSTANCE = { v1: 20_404, v3: 21_003 };
/** One silent server must not delay the next heartbeat to the others. */
const EACH_SERVER_MS_MAX = 2000;

const ONE_SERVER_ON_V3 =
  'This Nacos offers only its v3 HTTP API, where a cluster may not copy an instance to all of its servers. Unless it ' +
  'is a single server, list every server in registry.nacos.serverAddr, or switch its v1 API on';

function expectDone({ api, reply }: NacosReply): void {
  const isDone = api === 'v1' ? reply.expect(200).text.trim() === 'ok' : reply.json<{ code: number }>().code === 0;
  if (!isDone) throw reply.unexpected();
}

/** This node as an instance in one group, through one client. */
class Instance {
  private readonly fields: Record<NacosReply['api'], Fields>;
  private readonly groupedName: string;
  /** A heartbeat's description of the instance. Nacos before 1.2 takes no heartbeat without it. */
  private readonly beat: string;
  private isRegistered = false;
  private renewal: Promise<void> | undefined;

  constructor(
    private readonly nacos: NacosClient,
    { settings, self: { host: ip, port } }: RegistryContext,
    groupName: string,
  ) {
    const { nacosApplication: service, nacosNamespace: namespaceId = 'public', nacosCluster: cluster } = settings;
    const common = { namespaceId, groupName, clusterName: cluster, ip, port, ephemeral: true };
    this.groupedName = `${groupName}@@${service}`;
    this.fields = { v3: { ...common, serviceName: service }, v1: { ...common, serviceName: this.groupedName } };
    this.beat = JSON.stringify({ serviceName: this.groupedName, cluster, ip, port, weight: 1, metadata: {} });
  }

  /** Joins a renewal that is under way. */
  renew(): Promise<void> {
    this.renewal ??= this.beatOrRegister().finally(() => {
      this.renewal = undefined;
    });
    return this.renewal;
  }

  async leave(): Promise<void> {
    await this.renewal?.catch(() => {});
    expectDone(await this.nacos.send(this.inBoth('DELETE')));
  }

  /** How many instances the service has in this group. */
  async count(): Promise<number> {
    const { reply } = await this.nacos.send(this.inBoth('GET', '/list'));
    const { hosts, data } = reply.json<{ hosts: unknown[]; data: unknown[] | null }>();
    return (hosts ?? data)?.length ?? 0;
  }

  private inBoth(method: Call['method'], suffix = ''): NacosCall {
    return {
      resource: this.groupedName,
      v1: { method, path: V1_PATH + suffix, query: this.fields.v1 },
      v3: { method, path: V3_PATH + suffix, query: this.fields.v3 },
    };
  }

  private async beatOrRegister(): Promise<void> {
    // Registering again would undo a weight or an "offline" that an operator has set.
    if (this.isRegistered && (await this.isKnownAtBeat())) return;
    expectDone(await this.nacos.send(this.inBoth('POST')));
    this.isRegistered = true;
  }

  private async isKnownAtBeat(): Promise<boolean> {
    const { api, reply } = await this.nacos.send({
      resource: this.groupedName,
      v1: { method: 'PUT', path: `${V1_PATH}/beat`, query: { ...this.fields.v1, beat: this.beat } },
      v3: { method: 'POST', path: V3_PATH, query: { ...this.fields.v3, heartBeat: true } },
    });
    const { code, clientBeatInterval } = reply.json<{ code: number; clientBeatInterval: number }>();
    // Before 1.2 the answer has no code, and the heartbeat itself puts back an instance that has gone.
    if (code === undefined && clientBeatInterval !== undefined) return true;
    if (code !== ALIVE[api] && code !== UNKNOWN_INSTANCE[api]) throw reply.unexpected();
    return code === ALIVE[api];
  }
}

export function create(context: RegistryContext): Registry[] {
  const { settings } = context;
  const group = settings.nacosGroup ?? DEFAULT_GROUP;
  const nacos = new NacosClient('registry', settings);
  const instance = new Instance(nacos, context, group);
  // In a Nacos cluster one server is in charge of each address, and only its word is copied to the others. The v1 API
  // forwards a request to that server, but v3 may not (alibaba/nacos#14992). So on v3 every server is told.
  const atEachServer = settings.nacosServers.map(
    (address) => new Instance(new NacosClient('registry', { ...settings, nacosServers: [address] }), context, group),
  );
  const hasSeveral = atEachServer.length > 1;

  async function tell(action: 'renew' | 'leave'): Promise<void> {
    const tellEach = (): Promise<void> =>
      waitAtMost(systemClock, EACH_SERVER_MS_MAX, Promise.allSettled(atEachServer.map((one) => one[action]())));
    const wasOnV3 = hasSeveral && nacos.hasFallenBack;
    await Promise.all([instance[action](), wasOnV3 && tellEach()]);
    if (!wasOnV3 && hasSeveral && nacos.hasFallenBack) await tellEach();
  }

  const registry: Registry = {
    name: `nacos ${nacos.servers}`,
    periodMs: 5000,
    get warning() {
      return nacos.hasFallenBack && !hasSeveral ? ONE_SERVER_ON_V3 : undefined;
    },
    renew: () => tell('renew'),
    leave: () => tell('leave'),
    async check() {
      if ((await instance.count()) > 0 || settings.nacosGroup !== undefined) return;
      // The account may have no right to the other group, which then is not the Java TC's either.
      const inOldGroup = await new Instance(nacos, context, OLD_DEFAULT_GROUP).count().catch(() => 0);
      if (inOldGroup === 0) return;
      throw new Error(
        `${settings.nacosApplication} is listed in ${OLD_DEFAULT_GROUP}, but Verdict would register in ${group}. ` +
          'Set registry.nacos.group to the group that clients look in.',
      );
    },
  };
  return [registry];
}
