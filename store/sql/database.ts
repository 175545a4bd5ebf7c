// The database that the settings name: its flavour, its servers, and the connections that were opened to it.

import { type Clock, causeOf, type Log } from '../base/runtime.js';
import { StoreOpenError } from '../contract.js';
import type { Flavour, Purpose } from './flavour.js';
import { type Target, type TargetSettings, targetOf } from './jdbc-url.js';
import { checkTableNames } from './schema/places.js';
import { Connection } from './servers/connection.js';
import { Servers } from './servers/servers.js';
import type { SeataTableNames } from './tables.js';

export interface SqlOptions extends TargetSettings {
  readonly tables: SeataTableNames;
  /** False to use any server that takes writes. */
  readonly checksReplicas?: boolean;
}

const flavourOf = async ({ family }: Target): Promise<Flavour> =>
  (await (family === 'mysql' ? import('./mysql/flavour.js') : import('./postgresql/flavour.js'))).flavour;

export class Database {
  private readonly connections: Connection[] = [];

  private constructor(
    readonly target: Target,
    readonly flavour: Flavour,
    readonly servers: Servers,
    private readonly clock: Clock,
  ) {}

  /** Connects to nothing yet. Without `log`, it leaves the roll of servers as it is. */
  static async of(options: SqlOptions, clock: Clock, log?: Log): Promise<Database> {
    const { tables, checksReplicas = true } = options;
    checkTableNames(tables);
    const target = targetOf(options);
    const flavour = await flavourOf(target);
    return new Database(target, flavour, new Servers({ flavour, target, tables, checksReplicas, clock, log }), clock);
  }

  /** What to tell the operator of the URL's options, if anything. */
  get ignoredOptions(): string[] {
    const { ignored } = this.target;
    return ignored.length === 0
      ? []
      : [`These options of store.db.url have no effect here: ${ignored.join(', ')}. See that none is needed`];
  }

  connection(purpose: Purpose): Connection {
    const connection = new Connection(this.servers, purpose, this.clock);
    this.connections.push(connection);
    return connection;
  }

  /** An error of opening, as the operator should read it. */
  explain(error: unknown): StoreOpenError {
    if (error instanceof StoreOpenError) return error;
    const advice = ['Check store.db.url, store.db.user and store.db.password', ...this.ignoredOptions].join('. ');
    return new StoreOpenError(`Cannot use the database ${this.target.database} (${causeOf(error)}). ${advice}.`);
  }

  close(): void {
    this.servers.close();
    for (const connection of this.connections) connection.close();
  }
}
