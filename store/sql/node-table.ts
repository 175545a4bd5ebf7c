import type { NodeBackend, NodeRecord } from '../cluster-node.js';
import type { Channel } from './channel.js';
import { textOf } from './dialect.js';
import type { Schema } from './schema.js';

export class NodeTable implements NodeBackend {
  constructor(
    private readonly schema: Schema,
    private readonly channel: Channel,
  ) {}

  async reserveIds(worker: number, floor: number, count: number): Promise<number> {
    const { ids, dialect } = this.schema;
    await this.channel.ask(`${ids.insert('worker,counter')}(${worker},0)${dialect.onDuplicate('worker')}`);
    const read = `SELECT counter FROM ${ids.name} WHERE worker = ${worker}`;
    // One trip, so a node that freezes holds no lock. If it fails, the connection goes and the transaction with it.
    const results = await this.channel.use((send) =>
      send([
        'BEGIN',
        `UPDATE ${ids.name} SET counter = GREATEST(counter, ${floor}) + ${count} WHERE worker = ${worker}`,
        read,
        'COMMIT',
      ]).catch((error: Error) => Promise.reject(new Error(error.message))),
    );
    return Number(results[2]?.[0]?.[0]) - count;
  }

  async heartbeat({ host, port, worker, listed }: NodeRecord, aliveMs: number): Promise<number> {
    const { node, dialect } = this.schema;
    const values = `(${dialect.quote(host)},${port},${worker},${+listed},${dialect.epochMs}+${aliveMs})`;
    const replacing = dialect.onDuplicate('host,port', ['worker', 'listed', 'expires_ms']);
    const [time] = await this.channel.run([
      `SELECT ${dialect.epochMs}`,
      `${node.insert('host,port,worker,listed,expires_ms')}${values}${replacing}`,
    ]);
    return Number(time?.[0]?.[0]);
  }

  async nodes(): Promise<NodeRecord[]> {
    const { node, dialect } = this.schema;
    const rows = await this.channel.ask(
      `SELECT host,port,worker,listed FROM ${node.name} WHERE expires_ms > ${dialect.epochMs}`,
    );
    return rows.map(([host, port, worker, listed]) => ({
      host: textOf(host),
      port: Number(port),
      worker: Number(worker),
      listed: Number(listed) === 1,
    }));
  }

  async leave({ host, port }: NodeRecord): Promise<void> {
    const { node, dialect } = this.schema;
    await this.channel.ask(`DELETE FROM ${node.name} WHERE host = ${dialect.quote(host)} AND port = ${port}`);
  }
}
