// The nodes' reports, added up.

import type { HotRowView, Sample } from '../api/views.js';
import type { NodeReport } from './own-report.js';

const SECONDS_SHOWN = 300;
const HOT_ROWS_SHOWN = 20;

/** A node's timer drifts against the store's seconds, so now and then it leaves one out. That gets the one before. */
function bySecond({ samples, status }: NodeReport): Map<number, Sample> {
  const seconds = new Map(samples.map((sample) => [Math.floor((sample.atMs - status.clockSkewMs) / 1000), sample]));
  for (const [second, sample] of [...seconds]) {
    if (!seconds.has(second + 1) && seconds.has(second + 2)) seconds.set(second + 1, sample);
  }
  return seconds;
}

function sumOf(second: number, samples: readonly Sample[]): Sample {
  const values = (field: keyof Sample): number[] => samples.flatMap((sample) => sample[field] ?? []);
  const sum = (field: keyof Sample): number => Math.round(10 * values(field).reduce((a, b) => a + b, 0)) / 10;
  const most = (field: keyof Sample): number | null => (values(field).length > 0 ? Math.max(...values(field)) : null);
  // Every node takes its turn at a transaction that keeps retrying, so those must not be added up.
  const awaitingRetry = most('awaitingRetry') ?? 0;
  return {
    atMs: second * 1000,
    committedPerSecond: sum('committedPerSecond'),
    notCommittedPerSecond: sum('notCommittedPerSecond'),
    conflictsPerSecond: sum('conflictsPerSecond'),
    latencyP50Ms: most('latencyP50Ms'),
    latencyP99Ms: most('latencyP99Ms'),
    open: sum('open'),
    inPhaseTwo: sum('inPhaseTwo') - sum('awaitingRetry') + awaitingRetry,
    awaitingRetry,
  };
}

/** Up to the last second that all the `live` nodes have reported, so that the sums do not sag at the end. */
export function sumSamples(reports: readonly NodeReport[], live: readonly NodeReport[]): Sample[] {
  const nodes = new Map(reports.map((report) => [report, bySecond(report)]));
  const ends = live.map((report) => Math.max(...(nodes.get(report)?.keys() ?? []))).filter(Number.isFinite);
  if (ends.length === 0) return [];
  const last = Math.min(...ends);
  const sums: Sample[] = [];
  for (let second = last - SECONDS_SHOWN + 1; second <= last; second++) {
    const samples = [...nodes.values()].flatMap((seconds) => seconds.get(second) ?? []);
    if (samples.length > 0 || sums.length > 0) sums.push(sumOf(second, samples));
  }
  return sums;
}

export function sumHotRows(reports: readonly NodeReport[]): HotRowView[] {
  const sums = new Map<string, HotRowView>();
  for (const row of reports.flatMap(({ hotRows }) => hotRows)) {
    const key = JSON.stringify([row.resourceId, row.table, row.pk]);
    const { conflicts = 0, lastAtMs = 0 } = sums.get(key) ?? {};
    sums.set(key, { ...row, conflicts: conflicts + row.conflicts, lastAtMs: Math.max(lastAtMs, row.lastAtMs) });
  }
  return [...sums.values()].sort((a, b) => b.conflicts - a.conflicts).slice(0, HOT_ROWS_SHOWN);
}
