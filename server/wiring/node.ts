import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Log, systemClock } from '../../store/base/runtime.js';
import type { Member, Store, StoreEvents } from '../../store/contract.js';
import type { History } from '../../store/history/history.js';
import type { NoticeBoard } from '../../store/history/storage.js';
import { Alarms } from '../admin/alarms.js';
import { type Orphans, orphansOf } from '../admin/api/orphans.js';
import { advertisedHost } from '../config/advertised-host.js';
import type { Settings } from '../config/settings.js';
import { Coordinator } from '../core/coordinator.js';
import { Clients } from '../rpc/clients.js';
import type { Protocol } from '../rpc/listener.js';
import { RmCalls } from '../rpc/rm-calls.js';
import { RpcServer } from '../rpc/rpc-server.js';
import { startAdmin } from './admin.js';
import { openHistory } from './history.js';
import { type Monitoring, startMonitoring } from './monitoring.js';
import { guardRpc, Ports } from './ports.js';
import { createDiscovery, LEAVE_SECONDS } from './registries.js';
import { openStore, storeModeOf } from './store.js';

const DRAIN_MS_MAX = 5000;
const DRAIN_POLL_MS = 20;

/** A running coordinator, as the parts around it see it. */
export interface NodeParts {
  readonly settings: Settings;
  readonly log: Log;
  readonly self: Member;
  /** The port that it listens on, which `self` may hide. */
  readonly port: number;
  readonly store: Store;
  readonly storeEvents: EventEmitter<StoreEvents>;
  readonly alarms: Alarms;
  readonly orphans: Orphans;
  /** Absent if it is switched off, or the store's account may not keep it. */
  readonly history: History | undefined;
  /** Absent without the history, and in the file store. */
  readonly board: NoticeBoard | undefined;
  readonly coordinator: Coordinator;
  readonly rpc: RpcServer;
  /** Serves another port as the service port is served, until the node stops. Throws `ConfigError` if it is taken. */
  openPort(port: number, protocols: readonly Protocol[]): Promise<number>;
}

export interface RunningNode extends NodeParts, Pick<Monitoring, 'limitRate'> {
  stop(): Promise<void>;
}

/** Lets requests and phase-two attempts that are under way end. What is left is in the store, and is resumed. */
async function drain({ coordinator, rpc }: NodeParts): Promise<void> {
  coordinator.drain();
  const isBusy = (): boolean => rpc.requests.unanswered > 0 || coordinator.load.attemptsRunning > 0;
  const untilMs = performance.now() + DRAIN_MS_MAX;
  do await sleep(DRAIN_POLL_MS);
  while (isBusy() && performance.now() < untilMs);
}

export async function startNode(settings: Settings, log: Log, onFatal: (error: Error) => void): Promise<RunningNode> {
  const ports = await Ports.create(settings, log);
  // The port first: if a Java TC still has it, its data must not be touched.
  const { listener, port } = await ports.open(settings.node.port);
  const self = { host: advertisedHost(settings), port: settings.node.advertisedPort ?? port };

  const storeEvents: NodeParts['storeEvents'] = new EventEmitter();
  const address = `${self.host}:${self.port}`;
  const alarms = new Alarms(storeEvents, address);
  const store = await openStore(settings, {
    clock: systemClock,
    log,
    self,
    worker: settings.node.worker,
    outcomeRetentionMs: settings.transactions.outcomeRetentionMs,
    onFlush: (operations, durationMs) => storeEvents.emit('flush', operations, durationMs),
    onAlarm(message, fields) {
      log.error(message, fields);
      storeEvents.emit('alarm', message, fields);
    },
    onFatal,
  });
  const { history, board } = (await openHistory(storeModeOf(settings), settings, store, log)) ?? {};
  // A node whose own clock is wrong must not time out its peers' transactions.
  const clock = { ...systemClock, now: () => store.now() };
  const clients = new Clients(clock);
  const rms = new RmCalls(clients, { timeoutMs: settings.rpc.callTimeoutMs, clock, log, store });
  const options = { ...settings.transactions, address };
  const coordinator = new Coordinator({ store, rms, clock, log, options });
  const rpc = new RpcServer(coordinator, clients, rms, { ...settings.rpc, ...settings.wire }, log);
  await guardRpc(rpc, settings);
  const openPort: NodeParts['openPort'] = (other, protocols) => ports.serve(other, protocols);
  const ofStore = { store, storeEvents, alarms, orphans: orphansOf(store), history, board };
  const parts: NodeParts = { settings, log, self, port, ...ofStore, coordinator, rpc, openPort };
  const monitoring = await startMonitoring(parts, ports);

  const discovery = await createDiscovery(parts);
  const admin = await startAdmin(parts, discovery);

  await coordinator.start();
  listener.serve([...rpc.protocols, ...admin.protocols]);
  admin.setReady(true);
  await discovery.join();

  async function stop(): Promise<void> {
    admin.setReady(false);
    await discovery.leave();
    await sleep((settings.node.shutdownWaitSeconds ?? (discovery.isAnnounced ? LEAVE_SECONDS : 0)) * 1000);
    listener.stopAccepting();
    await drain(parts);
    coordinator.stop();
    rpc.close();
    ports.close();
    await Promise.all([admin.close(), monitoring.close()]);
    await store.close();
  }
  return { ...parts, limitRate: monitoring.limitRate, stop };
}
