import type { NodeBackend, NodeRecord } from '../cluster-node.js';
import { textOf } from './flavour.js';
import type { Schema } from './schema/schema.js';
import type { Connection } from './servers/connection.js';

export class NodeTable implements NodeBackend {
  constructor(
    private readonly schema: Schema,
    private readonly connection: Connection,
  ) {}

  async reserveIds(worker: number, floor: number, count: number): Promise<number> {
    const { ids, flavour } = this.schema;
    await this.connection.ask(`${ids.insert('worker,counter')}(${worker},0)${flavour.onDuplicate('worker')}`);
    const read = `SELECT counter FROM ${ids.name} WHERE worker = ${worker}`;
    // One trip, so a node that freezes holds no lock. If it fails, the connection goes and the transaction with it.
    const results = await this.connection.use((send) =>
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
    const { node, flavour } = this.schema;
    const values = `(${flavour.quote(host)},${port},${worker},${+listed},${flavour.epochMs}+${aliveMs})`;
    const replacing = flavour.onDuplicate('host,port', ['worker', 'listed', 'expires_ms']);
    const [time] = await this.connection.run([
      `SELECT ${flavour.epochMs}`,
      `${node.insert('host,port,worker,listed,expires_ms')}${values}${replacing}`,
    ]);
    return Number(time?.[0]?.[0]);
  }

  async nodes(): Promise<NodeRecord[]> {
    const { node, flavour } = this.schema;
    const rows = await this.connection.ask(
      `SELECT host,port,worker,listed FROM ${node.name} WHERE expires_ms > ${flavour.epochMs}`,
    );
    return rows.map(([host, port, worker, listed]) => ({
      host: textOf(host),
      port: Number(port),
      worker: Number(worker),
      listed: Number(listed) === 1,
    }));
  }

  async leave({ host, port }: NodeRecord): Promise<void> {
    const { node, flavour } = this.schema;
    await this.connection.ask(`DELETE FROM ${node.name} WHERE host = ${flavour.quote(host)} AND port = ${port}`);
  }
}
