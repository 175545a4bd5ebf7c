import { setTimeout as sleep } from 'node:timers/promises';
import { BranchType } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, Store } from '../../../store/contract.js';
import type { NoticeBoard } from '../../../store/history/storage.js';
import type * as View from '../api/views.js';
import { SharedAnswer } from '../shared-answer.js';
import { REPORT_PERIOD_MS, REPORTS_PREFIX, readReports } from './notes.js';
import type { NodeReport } from './own-report.js';
import { sumHotRows, sumSamples } from './sums.js';

const SILENT_AFTER_MS = 4 * REPORT_PERIOD_MS;
/** What was last known is shown if the store takes longer. */
const REFRESH_MS_MAX = 1500;

/** All nodes of the store, as they stood at the last `refresh`. */
export class Cluster {
  private peers: NodeReport[] = [];
  /** Nodes that the store lists but that post no report: of an older release, or without the history. */
  private unreported: string[] = [];
  private livePeers: NodeReport[] = [];
  private readonly reading = new SharedAnswer(() => this.read(), REPORT_PERIOD_MS);

  constructor(
    readonly own: NodeReport,
    readonly address: string,
    private readonly store: Pick<Store, 'shared' | 'members' | 'now'>,
    private readonly board: NoticeBoard | undefined,
  ) {}

  /** Whether a client could be connected to a node without this one knowing. */
  get hasUnseenNodes(): boolean {
    return this.unreported.length > 0;
  }

  get addresses(): string[] {
    return [this.address, ...this.peers.map(({ status }) => status.address), ...this.unreported];
  }

  /** This node first. */
  get live(): NodeReport[] {
    return [this.own, ...this.livePeers];
  }

  get alarms(): View.Alarm[] {
    return [this.own, ...this.peers].flatMap(({ status }) => status.alarms).sort((a, b) => b.atMs - a.atMs);
  }

  /** Never rejects. */
  async refresh(): Promise<void> {
    if (!this.store.shared) return;
    await Promise.race([this.reading.get().catch(() => {}), sleep(REFRESH_MS_MAX, undefined, { ref: false })]);
  }

  /** A peer's client that can be called for the branch, by the rule of `Clients.route`. */
  routeViaPeer({ type, clientId, resourceId }: Branch): View.PeerRoute | null {
    if (this.livePeers.length === 0) return null;
    const [masked, isOpenToAll] = [maskSecrets(resourceId), type === BranchType.AT || type === BranchType.SAGA];
    for (const { clients } of this.livePeers) {
      const client = clients.find(
        ({ resources, applicationId }) =>
          resources.includes(masked) && (isOpenToAll || clientId.startsWith(`${applicationId}:`)),
      );
      if (client) return { node: client.node, clientId: `${client.applicationId}:${client.address}` };
    }
    return null;
  }

  view(): View.ClusterView {
    const { live } = this;
    const reported = [this.own, ...this.peers].map((report): View.NodeView => {
      const { address, state, atMs, alarms, blockers, ...facts } = report.status;
      const isSilent = state !== 'stopped' && !live.includes(report);
      return { address, isSelf: report === this.own, state: isSilent ? 'silent' : state, reportedAtMs: atMs, facts };
    });
    const others = this.unreported.map(
      (address): View.NodeView => ({ address, isSelf: false, state: 'unreported', reportedAtMs: null, facts: null }),
    );
    return {
      nodes: [...reported, ...others].sort((a, b) => (a.address < b.address ? -1 : 1)),
      samples: this.peers.length === 0 ? this.own.samples : sumSamples([this.own, ...this.peers], live),
      hotRows: sumHotRows(live),
      outcomes: live.flatMap(({ outcomes }) => outcomes).sort((a, b) => b.endTimeMs - a.endTimeMs),
    };
  }

  private async read(): Promise<void> {
    const reading = this.board?.exchange(new Map(), REPORTS_PREFIX).catch(() => undefined);
    const [members, notes] = await Promise.all([this.store.members(), reading]);
    const reports = readReports(notes ?? new Map()).filter(({ status }) => status.address !== this.address);
    const freshFromMs = this.store.now() - SILENT_AFTER_MS;
    const fresh = reports.filter(({ status }) => status.atMs >= freshFromMs);
    this.livePeers = fresh.filter(({ status }) => status.state !== 'stopped');
    // A listed node whose report is stale may have been swapped back to an older release.
    const reporting = new Set([this.address, ...fresh.map(({ status }) => status.address)]);
    this.unreported = members.map(({ host, port }) => `${host}:${port}`).filter((address) => !reporting.has(address));
    this.peers = reports.filter(({ status }) => !this.unreported.includes(status.address));
  }
}
