import type { NodeBackend, NodeRecord } from '../cluster-node.js';
import { failureOf } from './failure.js';
import type { Catalog } from './schema/catalog.js';
import type { Connection } from './servers/connection.js';
import { textOf } from './statements.js';

const RESERVE_TRIES = 5;

export class NodeTable implements NodeBackend {
  private failedHeartbeat: Parameters<NodeTable['heartbeat']> | undefined;

  constructor(
    private readonly catalog: Catalog,
    private readonly connection: Connection,
  ) {}

  async reserveIds(worker: number, floor: number, count: number): Promise<number> {
    const { ids, flavour } = this.catalog.lastFit;
    const statements = [
      `${ids.insert('worker,counter')}(${worker},0)${flavour.onDuplicate('worker')}`,
      `UPDATE ${ids.name} SET counter = GREATEST(counter, ${floor}) + ${count} WHERE worker = ${worker}`,
      `SELECT counter FROM ${ids.name} WHERE worker = ${worker}`,
    ];
    return this.connection.use(async ({ send, begin }) => {
      for (let tries = 1; ; tries++) {
        try {
          // One trip, so a node that freezes holds no lock.
          return Number((await send([...begin(), ...statements, 'COMMIT'])).at(-2)?.[0]?.[0]) - count;
        } catch (error) {
          if (failureOf(error) !== 'outage') await send(['ROLLBACK']);
          // Nodes with one worker number race here, and Galera lets only the first commit.
          if (failureOf(error) !== 'race' || tries === RESERVE_TRIES) throw error;
        }
      }
    });
  }

  async heartbeat(record: NodeRecord, aliveMs: number): Promise<number> {
    const { node, flavour } = this.catalog.lastFit;
    const { host, port, worker, listed } = record;
    const values = `(${flavour.quote(host)},${port},${worker},${+listed},${flavour.epochMs}+${aliveMs})`;
    const replacing = flavour.onDuplicate('host,port', ['worker', 'listed', 'expires_ms']);
    this.failedHeartbeat = undefined;
    try {
      const [time] = await this.connection.run([
        `SELECT ${flavour.epochMs}`,
        `${node.insert('host,port,worker,listed,expires_ms')}${values}${replacing}`,
      ]);
      return Number(time?.[0]?.[0]);
    } catch (error) {
      this.failedHeartbeat = [record, aliveMs];
      throw error;
    }
  }

  /** Resolves at once if the last one went through. */
  async repeatFailedHeartbeat(): Promise<void> {
    if (this.failedHeartbeat) await this.heartbeat(...this.failedHeartbeat);
  }

  async nodes(): Promise<NodeRecord[]> {
    const { node, flavour } = this.catalog.lastFit;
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
    const { node, flavour } = this.catalog.lastFit;
    await this.connection.ask(`DELETE FROM ${node.name} WHERE host = ${flavour.quote(host)} AND port = ${port}`);
  }
}
