// Why clients might not find or reach a node that has registered, as far as the settings show it.

import { advertisedHost, fittestAddresses, givenHost, isLinkLocal, isLoopback } from '../config/advertised-host.js';
import type { Effective } from '../config/effective.js';
import { blocker, type Notice, warning } from '../config/notice.js';
import { registry as declared } from '../config/settings/registry.js';
import type { Settings } from '../config/settings.js';
import { typesOf } from './index.js';

/** MySQL's limit on the global part of an XA id, which Seata's clients fill with the xid. */
const XA_ID_BYTES_MAX = 64;
const LONGEST_ID = 2n ** 63n - 1n;
const GIVE_HOST = 'Give the address that clients can reach with -h or SEATA_IP';

type Interfaces = Parameters<typeof advertisedHost>[1];

/** Whether any registry in use is on another machine, and so is likely to have clients on other machines too. */
function isRegistryRemote({ registry }: Settings): boolean {
  const servers: Readonly<Record<string, readonly string[]>> = {
    nacos: registry.nacosServers,
    eureka: registry.eurekaServers,
    redis: [registry.redisServer],
    zk: registry.zkServers,
    etcd3: registry.etcdServers,
    consul: [registry.consulServer],
    seata: registry.namingServers,
  };
  const hostOf = (address: string): string => address.replace(/^(\w+:\/\/)?(.*@)?|(:\d+)?(\/[^@]*)?$/g, '');
  return typesOf(registry).some((type) => servers[type]?.some?.((address) => !isLoopback(hostOf(address))));
}

function noticeAddress(settings: Settings, interfaces: Interfaces): Notice[] {
  const host = advertisedHost(settings, interfaces);
  if (isLoopback(host)) {
    const notice = isRegistryRemote(settings) ? blocker : warning;
    const message = 'The registry is given a loopback address, so only clients on this machine can connect';
    return [notice(message, `${GIVE_HOST}. The Java TC passes over -h 127.0.0.1, but Verdict uses it`, { host })];
  }
  if (givenHost(settings) !== undefined) return [];
  if (isLinkLocal(host)) return [warning('The registry is given a link-local address', GIVE_HOST, { host })];
  const others = fittestAddresses(settings.node, interfaces).slice(1);
  if (others.length === 0) return [];
  const message = 'This machine has several addresses, and the Java TC may have registered another';
  const advice = `${GIVE_HOST}, or narrow them with registry.preferredNetworks or registry.ignoredInterfaces`;
  return [warning(message, advice, { host, others: others.join(',') })];
}

function noticeNacosNames({ registry }: Settings, effective: Effective): Notice[] {
  const notices: Notice[] = [];
  if (registry.nacosGroup === undefined) {
    // It does not register in both: the other group may be another cluster's, whose clients would then come here.
    const message =
      'Registering in DEFAULT_GROUP, but with no group set, clients of Seata 1.5 and 1.6 look in SEATA_GROUP';
    notices.push(warning(message, 'Set registry.nacos.group to the group that your clients look in'));
  }
  const isFromOldFile = /\.conf:\d+$/.test(effective.get(declared.types).entry?.origin ?? '');
  if (isFromOldFile && effective.get(declared.nacosApplication).entry === undefined) {
    const message = 'Registering as seata-server, but clients up to Seata 1.1 look for a service named serverAddr';
    notices.push(warning(message, 'Set registry.nacos.application to the name that your clients look for'));
  }
  return notices;
}

export function noticeReachability(settings: Settings, effective: Effective, interfaces?: Interfaces): Notice[] {
  const types = typesOf(settings.registry);
  const host = advertisedHost(settings, interfaces);
  const notices = types.some((type) => type !== 'file') ? noticeAddress(settings, interfaces) : [];
  if (types.includes('nacos')) notices.push(...noticeNacosNames(settings, effective));
  const { redisCluster: cluster } = settings.registry;
  if (types.includes('redis') && (/[-_]/.test(host) || cluster.includes('_'))) {
    const message = "Seata's clients split the Redis registry's entries at _ and its notices at -";
    notices.push(warning(message, 'Keep _ out of registry.redis.cluster, and both out of -h', { host, cluster }));
  }
  const bytes = Buffer.byteLength(`${host}:${settings.node.advertisedPort ?? settings.node.port}:${LONGEST_ID}`);
  if (bytes > XA_ID_BYTES_MAX) {
    const message = `Xids can be longer than the ${XA_ID_BYTES_MAX} bytes that MySQL's XA allows, so XA branches there would fail`;
    notices.push(
      warning(message, 'If any service uses XA mode, give a shorter name or an IP address with -h', { bytes }),
    );
  }
  return notices;
}
