// The servers of the URL: looks at each, chooses one for all of this node's connections, and keeps looking.

import { once } from 'node:events';
import type { Socket } from 'node:net';
import { type Clock, causeOf, type Log, type Timer } from '../../base/runtime.js';
import { StoreOpenError } from '../../contract.js';
import { failureOf } from '../failure.js';
import type { Flavour, Purpose, ServerFacts } from '../flavour.js';
import type { Target } from '../jdbc-url.js';
import { takeInventory } from '../schema/catalog.js';
import { findPlaces, type Places } from '../schema/places.js';
import { askThrough } from '../statements.js';
import type { SeataTableNames } from '../tables.js';
import type { LinkSource } from './connection.js';
import { Dialer, type Link } from './dialer.js';
import { choosePrimary, isInRoll, type Memory, type Standing } from './primary.js';
import { tryWriting } from './rights.js';
import { NO_ROLL, readRoll, serverIdOf, termOf, writeRollLine } from './roll.js';
import { within } from './sockets.js';

const WATCH_PERIOD_MS = 5000;
/** While no server will do. Every caller meanwhile shares the last look's error. */
const RETRY_MS = 250;
const LOOK_MS_MAX = 5000;
/** Once a server has answered, a look waits only this long for the others: one that is cut off never will. */
const STRAGGLER_MS = 1000;
const NOT_REPLICATING = { state: 'none', isMutual: false, uptimeMs: 0 } as const;

export interface ServersOptions {
  readonly flavour: Flavour;
  readonly target: Target;
  readonly tables: SeataTableNames;
  readonly checksReplicas: boolean;
  readonly clock: Clock;
  /** Absent if nothing may be changed: then the roll is only read. */
  readonly log: Log | undefined;
}

/** A server that answered, while the look's connection to it is open. */
interface Visit {
  readonly link: Link;
  readonly places: Places;
  standing: Standing;
}

export interface Chosen {
  readonly dialer: Dialer;
  readonly facts: ServerFacts;
  readonly places: Places;
  readonly warnings: readonly string[];
}

export class Servers implements LinkSource {
  private readonly dialers: readonly Dialer[];
  private readonly sockets = new Set<Socket>();
  private memory: Omit<Memory, 'promoted'> = { term: 0, heartbeatMs: 0 };
  /** The servers seen replicating since the primary was lost, with the elapsed time at which each had started. */
  private readonly outlasting = new Map<number, number>();
  private chosen: Chosen | undefined;
  private isDoubted = true;
  private looking: Promise<Chosen> | undefined;
  private failed: { readonly error: unknown; readonly atMs: number } | undefined;
  private timer: Timer | undefined;
  private closed = false;

  constructor(private readonly options: ServersOptions) {
    const { flavour, target, clock } = options;
    this.dialers = target.addresses.map((address) => new Dialer(flavour, target, address, clock));
  }

  /** The server to use. Rejects with what is wrong with each if there is none. */
  async choice(): Promise<Chosen> {
    if (!this.isDoubted) return this.chosen as Chosen;
    const { failed, options } = this;
    if (failed && options.clock.elapsed() - failed.atMs < RETRY_MS) throw failed.error;
    return this.review();
  }

  async connect(purpose: Purpose): Promise<Link> {
    const chosen = await this.choice();
    let link: Link | undefined;
    try {
      link = await chosen.dialer.dial(purpose);
      const { identity, isReadOnly } = link.session.server;
      const isSame = identity === chosen.facts.identity || chosen.facts.isMultiPrimary;
      if (isReadOnly || !isSame || this.chosen?.dialer !== chosen.dialer)
        throw new Error('the server has changed its role');
    } catch (error) {
      link?.session.end();
      this.doubt();
      throw new Error(`${chosen.dialer.name}: ${causeOf(error)}`);
    }
    const { socket } = link;
    this.sockets.add(socket);
    socket.once('close', () => {
      // At once, since a replica that is promoted later counts as such only if it was seen to outlast its primary.
      if (this.sockets.delete(socket) && this.dialers.length > 1) this.watchIn(0);
    });
    return link;
  }

  doubt(): void {
    this.isDoubted = true;
  }

  /** Looks at every server now, and from then on if there are several. */
  review(): Promise<Chosen> {
    this.looking ??= this.look()
      .then(
        (chosen) => {
          [this.isDoubted, this.failed] = [false, undefined];
          return chosen;
        },
        (error) => {
          [this.isDoubted, this.failed] = [true, { error, atMs: this.options.clock.elapsed() }];
          throw error;
        },
      )
      .finally(() => {
        this.looking = undefined;
        if (this.dialers.length > 1) this.watchIn(this.failed ? 4 * RETRY_MS : WATCH_PERIOD_MS);
      });
    return this.looking;
  }

  close(): void {
    this.closed = true;
    this.timer?.cancel();
  }

  private watchIn(delayMs: number): void {
    this.timer?.cancel();
    if (this.closed) return;
    // Whoever next needs a connection hears why it failed.
    this.timer = this.options.clock.after(delayMs, () => void this.review().catch(() => {}));
  }

  private async look(): Promise<Chosen> {
    const problems: unknown[] = this.dialers.map(() => 'it does not answer');
    const visits = await this.visitAll(problems);
    try {
      await this.rereadOlderRolls(visits);
      const at = await this.choose(visits, problems);
      if (at !== undefined) return await this.adopt(at, visits);
      // Connections to a server that merely takes no new ones may carry on.
      if (visits[this.dialers.indexOf(this.chosen?.dialer as Dialer)]) this.dropConnections();
      throw (
        problems.find((problem) => problem instanceof StoreOpenError) ??
        new Error(problems.map((problem, at) => `${this.dialers[at]?.name}: ${causeOf(problem)}`).join('; '))
      );
    } finally {
      await Promise.all(visits.map((visit) => visit && this.leave(visit.link)));
    }
  }

  private async visitAll(problems: unknown[]): Promise<(Visit | undefined)[]> {
    const visits: (Visit | undefined)[] = this.dialers.map(() => undefined);
    let isOver = false;
    let timer: Timer | undefined;
    await new Promise<unknown>((done) => {
      const each = this.dialers.map(async (dialer, at) => {
        try {
          const visit = await this.visit(dialer);
          if (isOver) return await this.leave(visit.link);
          visits[at] = visit;
          // Only the server that this node is on may cut the wait short: leaving it takes a full look.
          if (dialer === this.chosen?.dialer) timer = this.options.clock.after(STRAGGLER_MS, () => done(undefined));
        } catch (error) {
          problems[at] = error;
        }
      });
      void Promise.all(each).then(done);
    });
    isOver = true;
    timer?.cancel();
    return visits;
  }

  private async visit(dialer: Dialer): Promise<Visit> {
    const { flavour, target, tables, clock } = this.options;
    const link = await dialer.dial('survey');
    const { send, server } = link.session;
    const inspect = async (): Promise<Visit> => {
      const places = this.chosen?.places ?? (await findPlaces(send, flavour, target, tables));
      const replication = server.isReadOnly
        ? NOT_REPLICATING
        : await flavour.replicationOf(askThrough(send), places.names.global);
      // The tables may be missing or hidden, which the schema's check reports.
      const roll = await readRoll(send, places.names).catch((error) =>
        link.socket.destroyed || (this.chosen && failureOf(error) !== 'schema') ? Promise.reject(error) : NO_ROLL,
      );
      const { isReadOnly, isMultiPrimary } = server;
      return {
        link,
        places,
        standing: { id: serverIdOf(server.identity), isReadOnly, isMultiPrimary, replication, roll },
      };
    };
    try {
      return await within(clock, LOOK_MS_MAX, link.socket, inspect());
    } catch (error) {
      await this.leave(link);
      throw error;
    }
  }

  /** A peer may have begun a term between two visits, which would make the primary seem to be behind its replica. */
  private async rereadOlderRolls(visits: readonly (Visit | undefined)[]): Promise<void> {
    const answered = visits.filter((visit) => visit !== undefined);
    const term = Math.max(...answered.map(({ standing }) => termOf(standing.roll)));
    for (const visit of answered) {
      const { link, places, standing } = visit;
      if (standing.isReadOnly || termOf(standing.roll) === term) continue;
      const reading = within(this.options.clock, STRAGGLER_MS, link.socket, readRoll(link.session.send, places.names));
      visit.standing = { ...standing, roll: await reading.catch(() => standing.roll) };
    }
  }

  /** Tries writing only on a server that would be chosen, so that a replica sees no write of any kind. */
  private async choose(visits: readonly (Visit | undefined)[], problems: unknown[]): Promise<number | undefined> {
    const { flavour, target, checksReplicas, clock } = this.options;
    const memory = { ...this.memory, promoted: this.notePromotions(visits) };
    for (;;) {
      const choice = choosePrimary(
        visits.map((visit) => visit?.standing),
        memory,
        checksReplicas,
      );
      for (const [at, objection] of choice.objections.entries()) problems[at] = objection ?? problems[at];
      // In a cluster of primaries any will do, and moving would only break connections.
      const current = this.dialers.indexOf(this.chosen?.dialer as Dialer);
      const stays = visits[current]?.standing.isMultiPrimary && choice.objections[current] === undefined;
      const at = stays ? current : choice.at;
      const visit = visits[at ?? -1];
      if (visit === undefined) return undefined;
      const { session, socket } = visit.link;
      try {
        const trial = takeInventory(session.send, flavour, visit.places).then(({ tables }) =>
          tryWriting(session, flavour, target, tables),
        );
        await within(clock, LOOK_MS_MAX, socket, trial);
        return at;
      } catch (error) {
        if (error instanceof StoreOpenError) throw error;
        visit.standing = { ...visit.standing, obstacle: `it takes no writes (${causeOf(error)})` };
      }
    }
  }

  private notePromotions(visits: readonly (Visit | undefined)[]): Set<number> {
    const standings = visits.flatMap((visit) => visit?.standing ?? []);
    if (standings.some((server) => isInRoll(server) && !server.isReadOnly)) this.outlasting.clear();
    else if (this.chosen) {
      for (const { id, replication } of standings) {
        if (replication.state === 'running')
          this.outlasting.set(id, this.options.clock.elapsed() - replication.uptimeMs);
      }
    }
    // One that has restarted may only have come up without its replication.
    const hasRunSince = ({ id, replication }: Standing): boolean =>
      this.options.clock.elapsed() - replication.uptimeMs <
      (this.outlasting.get(id) ?? Number.NEGATIVE_INFINITY) + 2000;
    return new Set(standings.filter(hasRunSince).map(({ id }) => id));
  }

  private async adopt(at: number, visits: readonly (Visit | undefined)[]): Promise<Chosen> {
    const { log, checksReplicas } = this.options;
    const { link, places, standing } = visits[at] as Visit;
    const [dialer, facts, before] = [this.dialers[at] as Dialer, link.session.server, this.chosen];
    const term = await this.updateRoll(visits[at] as Visit, visits);
    this.memory = { term, heartbeatMs: standing.roll.heartbeatMs };
    if (before && (before.dialer !== dialer || before.facts.identity !== facts.identity)) {
      this.dropConnections();
      log?.warn('Moved to another database server. An asynchronous replica may lack acknowledged work', {
        from: before.dialer.name,
        to: dialer.name,
      });
    }
    const warnings = visits.flatMap((visit, other) =>
      visit && other !== at && !visit.standing.isReadOnly && !visit.standing.isMultiPrimary && checksReplicas
        ? `${this.dialers[other]?.name} takes writes but is not the primary. Set read_only on every replica, so that ` +
          'its promotion can be told from a restart of the primary'
        : [],
    );
    this.chosen = { dialer, facts, places, warnings };
    return this.chosen;
  }

  /** Resolves with the term. */
  private async updateRoll({ link, places, standing }: Visit, visits: readonly (Visit | undefined)[]): Promise<number> {
    const { flavour, log, clock } = this.options;
    const { id, roll, isMultiPrimary } = standing;
    if (log === undefined || roll === NO_ROLL || isMultiPrimary) return termOf(roll);
    const term = isInRoll(standing) ? termOf(roll) : Math.max(termOf(roll), this.memory.term) + 1;
    const lines = new Map([[id, { term, isStandby: false }]]);
    for (const other of visits.flatMap((visit) => (visit && visit.standing.id !== id ? visit.standing : []))) {
      const known = roll.lines.get(other.id);
      const isStandby = other.isReadOnly || (other.replication.state !== 'running' && known?.isStandby === true);
      lines.set(other.id, { term: known?.term ?? 0, isStandby });
    }
    const statements = [...lines].flatMap(([server, line]) => {
      const { term = 0, isStandby = false } = roll.lines.get(server) ?? {};
      return term === line.term && isStandby === line.isStandby
        ? []
        : writeRollLine(flavour, places.names, server, line);
    });
    if (statements.length > 0) await within(clock, LOOK_MS_MAX, link.socket, link.session.send(statements));
    return term;
  }

  private dropConnections(): void {
    const sockets = [...this.sockets];
    this.sockets.clear();
    for (const socket of sockets) socket.destroy();
  }

  /** Waits until the server has let go, since the account may be allowed only so many connections. */
  private async leave({ session, socket }: Link): Promise<void> {
    if (socket.destroyed) return;
    session.end();
    await within(this.options.clock, STRAGGLER_MS, socket, once(socket, 'close')).catch(() => {});
  }
}
