import { causeOf, systemClock as clock } from '../../store/base/runtime.js';
import type { Directory } from '../../store/contract.js';
import type { Route } from '../admin/route.js';
import { type Notice, warning } from '../config/notice.js';
import type { Settings } from '../config/settings.js';
import { externalEndpoints } from '../registry/external.js';
import { groupRoutes } from '../registry/group-routes.js';
import { createRegistries, typesOf } from '../registry/index.js';
import { Membership } from '../registry/membership.js';
import { RaftClients } from '../registry/raft-clients.js';
import { Registration } from '../registry/registration.js';
import type { Registry } from '../registry/registry.js';
import { waitAtMost } from '../registry/wait.js';
import type { NodeParts } from './node.js';
import { storeModeOf } from './store.js';

/** A registry that takes longer is dealt with in the background. */
const JOIN_MS_MAX = 3000;
const LEAVE_MS_MAX = 5000;
/** Seata's default for `transport.shutdown.wait`. */
export const LEAVE_SECONDS = 13;
/** A Java client brings its connections into line with the registry this often. */
const CLIENT_LOOKUP_SECONDS = 10;
/** Eureka's servers and clients both cache their lists. */
const EUREKA_LOOKUP_SECONDS = 35;
const STORE_LISTING_PERIOD_MS = 60_000;

/** How clients find this node. */
export interface Discovery {
  readonly routes: readonly Route[];
  /** The hosts of the configured namingservers, as given in the settings. */
  readonly namingserverHosts: readonly string[];
  /** Whether clients learn of this node from somewhere, and so need time to learn that it has left. */
  readonly isAnnounced: boolean;
  /** Called once the node serves. */
  join(): Promise<void>;
  /** Never rejects, and takes a few seconds at most. */
  leave(): Promise<void>;
}

/** The store's list of nodes, which raft-type clients are given. Once listed, the store keeps the node alive in it. */
function storeListing(directory: Directory, membership: Membership): Omit<Registry, 'check'> {
  let isListed = false;
  async function announce(listed: boolean): Promise<void> {
    await directory.announce(listed);
    isListed = listed;
    void membership.changed();
  }
  return {
    name: 'store',
    periodMs: STORE_LISTING_PERIOD_MS,
    renew: async () => (isListed ? undefined : announce(true)),
    leave: () => announce(false),
  };
}

export async function createDiscovery({ settings, log, self, store }: NodeParts): Promise<Discovery> {
  const types = typesOf(settings.registry);
  const scope = { namespace: settings.registry.namingNamespace, cluster: settings.registry.namingCluster };
  const context = { settings: settings.registry, self, mappedGroups: () => store.groups(scope) };
  const registries = (await Promise.all(types.map((type) => createRegistries(type, context)))).flat();

  const membership = new Membership(store, self, clock, log);
  const external = externalEndpoints(settings.registry);
  const raftClients = new RaftClients(membership, clock, { self, storeMode: storeModeOf(settings), external });

  const registrations = [storeListing(store, membership), ...registries].map(
    (one) => new Registration(one, clock, log),
  );
  const namingservers = registrations.filter(({ registry }) => registry.callsFrom);
  const renew = (some: readonly Registration[]) => Promise.all(some.map((one) => one.renewNow()));

  return {
    routes: [...raftClients.routes, ...groupRoutes(store, scope, log, () => void renew(namingservers))],
    namingserverHosts: registries.flatMap(({ callsFrom = [] }) => callsFrom),
    get isAnnounced() {
      return types.some((type) => type !== 'file') || raftClients.arePresent;
    },
    join: () => waitAtMost(clock, JOIN_MS_MAX, renew(registrations)),
    leave: () => waitAtMost(clock, LEAVE_MS_MAX, Promise.all(registrations.map((one) => one.leave()))),
  };
}

interface RegistryReport {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
  readonly warning?: string | undefined;
}

async function checkType(type: string, settings: Settings): Promise<RegistryReport[]> {
  const failed = (name: string, error: unknown): RegistryReport => ({ name, ok: false, detail: causeOf(error) });
  const check = (registry: Registry): Promise<RegistryReport> =>
    registry.check().then(
      () => ({ name: registry.name, ok: true, detail: 'reachable', warning: registry.warning }),
      (error) => failed(registry.name, error),
    );
  // Nothing is registered, so any address will do.
  const self = { host: '127.0.0.1', port: settings.node.port };
  try {
    externalEndpoints(settings.registry);
    const registries = await createRegistries(type, {
      settings: settings.registry,
      self,
      mappedGroups: async () => [],
    });
    return await Promise.all(registries.map(check));
  } catch (error) {
    return [failed(type, error)];
  }
}

/** For `verdict check`: tries each configured registry and changes nothing. */
export async function checkRegistries(settings: Settings): Promise<RegistryReport[]> {
  return (await Promise.all(typesOf(settings.registry).map((type) => checkType(type, settings)))).flat();
}

/** For `verdict check`: a notice if a stopping node would be gone before its clients have learnt that it has left. */
export function noticeShutdownWait({ node, registry, store }: Settings): Notice | undefined {
  const types = typesOf(registry);
  const canRoll = types.some((type) => type !== 'file') || (store.sessionMode ?? store.mode) !== 'file';
  const { shutdownWaitSeconds: seconds = LEAVE_SECONDS } = node;
  const needed = types.includes('eureka') ? EUREKA_LOOKUP_SECONDS : CLIENT_LOOKUP_SECONDS;
  if (!canRoll || seconds >= needed) return undefined;
  const message = 'transport.shutdown.wait is too short for a rolling restart: clients may call a node that has gone';
  const advice = `Set it to ${Math.max(needed, LEAVE_SECONDS)} or more, and give the service manager longer than that`;
  return warning(message, advice, { seconds });
}
