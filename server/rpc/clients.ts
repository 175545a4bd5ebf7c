import { WireError } from '../../codec/wire-error.js';
import { hashText } from '../../store/base/hash-table.js';
import { MultiMap } from '../../store/base/multi-map.js';
import { type Clock, systemClock } from '../../store/base/runtime.js';
import type { Branch } from '../../store/contract.js';
import type { CallKind, CallWindow } from './call-window.js';
import { type ClientProfile, JAVA } from './client-profile.js';
import type { Connection } from './connection.js';
import * as limits from './limits.js';
import { RecentMap } from './recent-map.js';
import { listHolds, ResourceLists, splitResourceIds } from './resource-lists.js';
import { rmsFor } from './routing.js';

export interface Identity {
  readonly version: string;
  readonly applicationId: string;
  readonly transactionServiceGroup: string;
  readonly extraData: string;
}

/** A registered connection. It can be TM and RM at once, and later registrations add to it. */
export class Client {
  readonly applicationId: string;
  readonly group: string;
  /** `<applicationId>:<ip>:`, shared by the connections of one application on one host. */
  readonly hostId: string;
  readonly clientId: string;
  readonly connectedAtMs = Date.now();
  /** The version that it registered with as a TM, if it did. */
  tmVersion: string | undefined;
  isRm = false;
  /** Changed only by `Clients.setProfile`. */
  profile = JAVA;
  readonly resources = new Set<string>();
  /** Resources that another connection of the same application and host registered. It may be the same process. */
  readonly inherited = new Set<string>();
  readonly lists = new ResourceLists();
  resourceChars = 0;
  /** Made by `RmCalls` at the first call of each kind. */
  readonly windows: { [Kind in CallKind]?: CallWindow } = {};
  /** Counts the branches that it registered for another application, to spread them over that one's instances. */
  branchesForOthers = 0;

  constructor(
    readonly connection: Connection,
    identity: Identity,
    /** Counts this node's clients in the order in which they came. */
    readonly serial: number,
    /** Elapsed time at which it connected or last added a resource. */
    public lastRegisteredMs: number,
  ) {
    this.applicationId = identity.applicationId;
    this.group = identity.transactionServiceGroup;
    this.hostId = `${this.applicationId}:${connection.host}:`;
    this.clientId = this.hostId + connection.port;
  }

  get callsPending(): number {
    return Object.values(this.windows).reduce((sum, window) => sum + window.inFlight, 0);
  }

  mayHave(resourceId: string): boolean {
    return this.resources.has(resourceId) || this.inherited.has(resourceId);
  }

  hasRoomFor(resourceId: string): boolean {
    if (this.mayHave(resourceId)) return true;
    const hasSlot = this.resources.size + this.inherited.size < limits.RESOURCES_PER_CONNECTION_MAX;
    return hasSlot && this.resourceChars + resourceId.length <= limits.RESOURCE_CHARS_PER_CONNECTION_MAX;
  }
}

/** A hash, because ids can be long. A collision only makes a branch wait for its own application. */
const ownershipKey = (applicationId: string, resourceId: string): number =>
  hashText(resourceId, hashText(`${applicationId}\n`));

/** The registered clients and their resources. `routing.ts` chooses among them. */
export class Clients {
  /** Goes up whenever a branch may have gained or lost an RM. */
  changes = 0;
  /** Those whose profile says that they may have resources which they did not register here. */
  readonly withUnregisteredResources = new Set<Client>();
  private readonly byId = new Map<string, Client>();
  private readonly byHost = new MultiMap<string, Client>();
  private readonly byResource = new MultiMap<string, Client>();
  /** Ids with a comma that branches have named. Every list of resources is searched for them. */
  private readonly idsWithCommas = new RecentMap<string, true>(limits.IDS_WITH_COMMAS_MAX);
  /** The elapsed time at which an RM of an application last gave up a resource or left with it. */
  private readonly ownedUntilMs = new RecentMap<number, number>(limits.FORMER_OWNERS_MAX);
  private lastSerial = 0;

  constructor(readonly clock: Clock = systemClock) {}

  all(): Client[] {
    return [...this.byId.values()];
  }

  withId(clientId: string): Client | undefined {
    return this.byId.get(clientId);
  }

  resourceIds(): string[] {
    return [...this.byResource.keys()];
  }

  /** Those that registered the resource, and those that inherited it. */
  thatMayHave(resourceId: string): ReadonlySet<Client> {
    if (resourceId.includes(',') && !this.idsWithCommas.get(resourceId)) this.findInLists(resourceId);
    return this.byResource.get(resourceId);
  }

  /** Those that registered the resource, oldest registration first. */
  thatHave(resourceId: string): Client[] {
    return [...this.thatMayHave(resourceId)].filter((client) => client.resources.has(resourceId));
  }

  /** How long ago an RM of the application last had the resource; infinite if this node has not seen that. */
  msSinceOwned(applicationId: string, resourceId: string): number {
    const untilMs = this.ownedUntilMs.get(ownershipKey(applicationId, resourceId));
    return untilMs === undefined ? Number.POSITIVE_INFINITY : this.clock.elapsed() - untilMs;
  }

  /** An RM that a first call about the branch could go to. */
  route(branch: Branch): Client | undefined {
    return rmsFor(this, branch).at(-1);
  }

  register(connection: Connection, identity: Identity): Client {
    if (connection.client) return connection.client;
    const client = new Client(connection, identity, ++this.lastSerial, this.clock.elapsed());
    connection.client = client;
    this.byId.set(client.clientId, client);
    this.byHost.add(client.hostId, client);
    return client;
  }

  setProfile(client: Client, profile: ClientProfile): void {
    if (client.profile === profile) return;
    client.profile = profile;
    if (profile.registersResourcesEverywhere) this.withUnregisteredResources.delete(client);
    else this.withUnregisteredResources.add(client);
  }

  /** Takes the list of an RM's registration, and returns the ids that are new to this client. */
  addResources(client: Client, list: string): string[] {
    const added = this.idsIn(list).filter((resourceId) => !client.resources.has(resourceId));
    client.isRm = true;
    client.lists.record(list, true);
    for (const resourceId of added) this.addResource(client, resourceId);
    return added;
  }

  addResource(client: Client, resourceId: string): void {
    if (!client.hasRoomFor(resourceId)) {
      throw new WireError('LIMIT', 'it registered more resources than one connection may have');
    }
    client.lastRegisteredMs = this.clock.elapsed();
    this.attach(client, resourceId, client.resources);
    for (const sibling of this.byHost.get(client.hostId)) {
      if (sibling.isRm && !sibling.mayHave(resourceId) && sibling.hasRoomFor(resourceId)) {
        this.attach(sibling, resourceId, sibling.inherited);
      }
    }
  }

  /** Tells whether the client had any of them. */
  removeResources(client: Client, list: string): boolean {
    const whole = [...client.resources].filter((id) => id.includes(',') && listHolds(list, id));
    client.lists.record(list, false);
    return [...splitResourceIds(list), ...whole].filter((resourceId) => this.detach(client, resourceId)).length > 0;
  }

  remove(client: Client): void {
    if (this.byId.get(client.clientId) === client) this.byId.delete(client.clientId);
    this.byHost.delete(client.hostId, client);
    this.withUnregisteredResources.delete(client);
    for (const resourceId of [...client.resources, ...client.inherited]) this.unlist(client, resourceId);
  }

  private idsIn(list: string): string[] {
    const whole = list.includes(',') ? this.idsWithCommas.keys().filter((id) => listHolds(list, id)) : [];
    return [...new Set([...splitResourceIds(list), ...whole])];
  }

  private findInLists(resourceId: string): void {
    this.idsWithCommas.set(resourceId, true);
    for (const client of this.byId.values()) {
      if (client.lists.hasRegistered(resourceId) && client.hasRoomFor(resourceId)) {
        this.attach(client, resourceId, client.resources);
      }
    }
  }

  private attach(client: Client, resourceId: string, set: Set<string>): void {
    if (!client.mayHave(resourceId)) client.resourceChars += resourceId.length;
    client.inherited.delete(resourceId);
    set.add(resourceId);
    this.byResource.add(resourceId, client);
    this.changes++;
  }

  private detach(client: Client, resourceId: string): boolean {
    if (!client.mayHave(resourceId)) return false;
    this.unlist(client, resourceId);
    client.resources.delete(resourceId);
    client.inherited.delete(resourceId);
    client.resourceChars -= resourceId.length;
    return true;
  }

  private unlist(client: Client, resourceId: string): void {
    this.byResource.delete(resourceId, client);
    this.changes++;
    if (!client.resources.has(resourceId)) return;
    this.ownedUntilMs.set(ownershipKey(client.applicationId, resourceId), this.clock.elapsed());
  }
}
