// What a node tells of itself. The same report is shown for this node and, through the notice board, for its peers.

import { GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Store } from '../../../store/contract.js';
import type { Coordinator } from '../../core/coordinator.js';
import type { Clients } from '../../rpc/clients.js';
import { VERSION } from '../../version.js';
import type { Activity } from '../activity/activity.js';
import type { Blocker } from '../activity/blockers.js';
import type { Alarms } from '../alarms.js';
import type * as View from '../api/views.js';

const HOT_ROWS_SHOWN = 20;

/** The small part, which is posted every time. */
export interface NodeStatus extends View.NodeFacts {
  readonly address: string;
  readonly state: Exclude<View.NodeState, 'silent' | 'unreported'>;
  /** By the store's clock. */
  readonly atMs: number;
  readonly alarms: readonly View.Alarm[];
  readonly blockers: readonly Blocker[];
}

export interface NodeReport extends Omit<View.NodeActivity, 'node'> {
  readonly status: NodeStatus;
  readonly clients: readonly View.ConnectedClient[];
}

export interface ReportSources {
  /** `host:port`, as in xids. */
  readonly address: string;
  readonly store: Pick<Store, 'now'>;
  readonly coordinator: Pick<Coordinator, 'load'>;
  readonly clients: Clients;
  readonly activity: Activity;
  readonly alarms: Alarms;
}

/** Each part is made when it is read, and from memory alone. */
export class OwnReport implements NodeReport {
  state: NodeStatus['state'] = 'starting';

  constructor(private readonly sources: ReportSources) {}

  get status(): NodeStatus {
    const { address, store, coordinator, clients, activity, alarms } = this.sources;
    const { open, inPhaseTwo } = coordinator.load;
    const atMs = Math.round(store.now());
    return {
      address,
      state: this.state,
      atMs,
      version: VERSION,
      uptimeMs: Math.round(performance.now()),
      clockSkewMs: Date.now() - atMs,
      open,
      inPhaseTwo,
      clients: clients.all().length,
      perSecond: activity.finishedPerSecond(),
      alarms: alarms.recent,
      blockers: activity.blockers.top(Date.now()),
    };
  }

  get samples(): readonly View.Sample[] {
    return this.sources.activity.samples;
  }

  get hotRows(): View.HotRowView[] {
    const hottest = this.sources.activity.hotRows.top(HOT_ROWS_SHOWN, Date.now());
    return hottest.map(({ row: { resourceId, table, pk }, ...counts }) => ({ resourceId, table, pk, ...counts }));
  }

  get outcomes(): View.OutcomeView[] {
    return this.sources.activity.outcomes().map((one) => ({ ...one, status: nameOf(GlobalStatus, one.status) }));
  }

  get clients(): View.ConnectedClient[] {
    const all = this.sources.clients.all().sort((a, b) => (a.clientId < b.clientId ? -1 : 1));
    return all.map((client) => ({
      applicationId: client.applicationId,
      group: client.group,
      address: `${client.connection.host}:${client.connection.port}`,
      roles: [...(client.tmVersion === undefined ? [] : ['TM']), ...(client.isRm ? ['RM'] : [])],
      version: client.connection.dialect.version,
      connectedAtMs: client.connectedAtMs,
      callsPending: client.callsPending,
      resources: [...client.resources].map(maskSecrets),
      node: this.sources.address,
    }));
  }
}
