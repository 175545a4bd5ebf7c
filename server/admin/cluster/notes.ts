// A node's report on the notice board: notes named `node/<key>/<part>`. A database logs every write, so each part is
// bounded, and is posted only as often as it needs to be.

import { asciiJson, NOTE_LIFE_MS } from '../../../store/history/storage.js';
import type { ConnectedClient, Sample } from '../api/views.js';
import { type Courier, keyOf, parseNote } from './courier.js';
import type { NodeReport } from './own-report.js';

export const REPORTS_PREFIX = 'node/';
export const REPORT_PERIOD_MS = 2000;
const SLOW_PERIOD_MS = 10_000;
const CLIENTS_CHARS_MAX = 128 * 1024;
const SLOW_PART_CHARS_MAX = 4 * 1024;
/** Five minutes of samples, in notes of ten seconds that are written over in turn. */
const SAMPLE_NOTE_MS = 10_000;
const SAMPLE_NOTES = 30;

/** A sample is posted as a list of these, which takes a fifth of the bytes. A new field goes at the end. */
const SAMPLE_FIELDS = [
  ...['atMs', 'committedPerSecond', 'notCommittedPerSecond', 'conflictsPerSecond', 'latencyP50Ms', 'latencyP99Ms'],
  ...['open', 'inPhaseTwo', 'awaitingRetry'],
] as readonly (keyof Sample)[];

const packed = (sample: Sample): unknown[] => SAMPLE_FIELDS.map((field) => sample[field]);
const unpacked = (values: unknown[]): Sample =>
  Object.fromEntries(SAMPLE_FIELDS.map((field, at) => [field, values[at]])) as unknown as Sample;

/** As many as fit, in order. */
function listWithin(items: readonly unknown[], charsMax: number): string {
  const kept: string[] = [];
  let chars = 0;
  for (const item of items) {
    const json = asciiJson(item);
    if (chars + json.length > charsMax) continue;
    chars += json.length;
    kept.push(json);
  }
  return `[${kept.join()}]`;
}

/** One client of each application and set of resources comes first, so that a cut list still shows who can be reached. */
function variedFirst(clients: readonly ConnectedClient[]): ConnectedClient[] {
  const firsts = new Map(clients.map((client) => [`${client.applicationId} ${client.resources}`, client]));
  return [...new Set([...firsts.values(), ...clients])];
}

export class ReportPoster {
  private readonly posted = new Map<string, { content: string; atMs: number }>();
  private slowAtMs = Number.NEGATIVE_INFINITY;
  private lastSampleAtMs = 0;

  constructor(
    private readonly report: NodeReport,
    private readonly courier: Courier,
  ) {}

  post(): Promise<void> {
    const { status, samples } = this.report;
    const prefix = `${REPORTS_PREFIX}${keyOf(status.address)}/`;
    this.courier.post(`${prefix}status`, asciiJson(status));
    const noteOf = ({ atMs }: Sample): number => Math.floor(atMs / SAMPLE_NOTE_MS);
    const unposted = samples.slice(samples.findLastIndex(({ atMs }) => atMs === this.lastSampleAtMs) + 1);
    for (const note of new Set(unposted.map(noteOf))) {
      this.courier.post(
        `${prefix}samples${note % SAMPLE_NOTES}`,
        asciiJson(samples.filter((one) => noteOf(one) === note).map(packed)),
      );
    }
    this.lastSampleAtMs = samples.at(-1)?.atMs ?? 0;

    const clients = variedFirst(this.report.clients);
    // Pending calls change all the time, and are not worth a write of their own.
    const standing = clients.map(({ address, roles, resources }) => `${address} ${roles} ${resources}`).join();
    this.postIfChanged(`${prefix}clients`, standing, () => listWithin(clients, CLIENTS_CHARS_MAX));
    if (performance.now() - this.slowAtMs >= SLOW_PERIOD_MS) {
      this.slowAtMs = performance.now();
      for (const part of ['hotRows', 'outcomes'] as const) {
        const json = listWithin(this.report[part], SLOW_PART_CHARS_MAX);
        this.postIfChanged(prefix + part, json, () => json);
      }
    }
    return this.courier.makeRound();
  }

  private postIfChanged(name: string, content: string, json: () => string): void {
    const [last, atMs] = [this.posted.get(name), performance.now()];
    // Now and then even if it has not changed: the board forgets, and Redis may lose it in a failover.
    if (last?.content === content && atMs - last.atMs < NOTE_LIFE_MS / 10) return;
    this.posted.set(name, { content, atMs });
    this.courier.post(name, json());
  }
}

export function readReports(notes: ReadonlyMap<string, string>): NodeReport[] {
  return [...notes].flatMap(([name, json]) => {
    const status = name.endsWith('/status') ? parseNote<NodeReport['status']>(json) : undefined;
    if (status === undefined) return [];
    const part = <Item>(part: string): Item[] => parseNote<Item[]>(notes.get(name.replace(/status$/, part))) ?? [];
    const samples = Array.from({ length: SAMPLE_NOTES }, (_, note) => part<unknown[]>(`samples${note}`))
      .flat()
      .map(unpacked);
    return { status, samples, clients: part('clients'), hotRows: part('hotRows'), outcomes: part('outcomes') };
  });
}
