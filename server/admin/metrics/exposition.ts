// Prometheus's text format. Written here because the usual library hashes labels on every observation, and these
// are made several times per transaction.

import { spellOut } from '../../log.js';

export type Labels = Readonly<Record<string, string>>;

/** The format can escape only these three. A scrape is often read in a terminal, so the rest is spelled out first. */
const escaped = (value: string): string =>
  value
    .split('\n')
    .map((line) => spellOut(line).replace(/[\\"]/g, '\\$&'))
    .join('\\n');

export class Exposition {
  private readonly lines: string[] = [];

  family(name: string, type: 'counter' | 'gauge' | 'histogram' | 'untyped', help: string): void {
    this.lines.push(`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`);
  }

  sample(name: string, value: number, labels: Labels = {}): void {
    const pairs = Object.keys(labels)
      .sort()
      .map((label) => `${label}="${escaped(labels[label] ?? '')}"`);
    this.lines.push(`${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}`);
  }

  /** A family of one sample. */
  single(name: string, type: 'counter' | 'gauge', help: string, value: number): void {
    this.family(name, type, help);
    this.sample(name, value);
  }

  toString(): string {
    return `${this.lines.join('\n')}\n`;
  }
}

export class Histogram {
  private readonly counts: Float64Array;
  private sum = 0;

  constructor(private readonly bounds: readonly number[]) {
    this.counts = new Float64Array(bounds.length + 1);
  }

  observe(value: number): void {
    const { bounds } = this;
    let bucket = 0;
    while (bucket < bounds.length && value > (bounds[bucket] as number)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += value;
  }

  write(out: Exposition, name: string, labels: Labels = {}): void {
    let total = 0;
    for (const [bucket, count] of this.counts.entries()) {
      total += count;
      out.sample(`${name}_bucket`, total, { ...labels, le: String(this.bounds[bucket] ?? '+Inf') });
    }
    out.sample(`${name}_sum`, this.sum, labels);
    out.sample(`${name}_count`, total, labels);
  }
}
