import { isIP, SocketAddress } from 'node:net';
import { BranchType } from '../../codec/enums.js';
import { WireError } from '../../codec/wire-error.js';
import { MultiMap } from '../../store/base/multi-map.js';
import type { Branch } from '../../store/contract.js';
import type { Connection } from './connection.js';
import { RESOURCE_CHARS_PER_CONNECTION_MAX, RESOURCES_PER_CONNECTION_MAX } from './limits.js';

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
  /** Taken for seata-go, until it shows otherwise. */
  isGo = false;
  readonly resources = new Set<string>();
  /** Resources that another connection of the same application and host registered. */
  readonly inherited = new Set<string>();
  resourceChars = 0;
  callsPending = 0;

  constructor(
    readonly connection: Connection,
    identity: Identity,
  ) {
    this.applicationId = identity.applicationId;
    this.group = identity.transactionServiceGroup;
    this.hostId = `${this.applicationId}:${connection.host}:`;
    this.clientId = this.hostId + connection.port;
  }

  serves(resourceId: string): boolean {
    return this.resources.has(resourceId) || this.inherited.has(resourceId);
  }

  hasRoomFor(resourceId: string): boolean {
    const hasSlot = this.resources.size + this.inherited.size < RESOURCES_PER_CONNECTION_MAX;
    return hasSlot && this.resourceChars + resourceId.length <= RESOURCE_CHARS_PER_CONNECTION_MAX;
  }
}

/** Java prints an IPv6 address in full, on newer JDKs in brackets, and the ids that a Java TC stored have it so. */
function shortestFormOf(host: string): string | undefined {
  const address = host.replace(/^\[|(%.*)?\]?$/g, '');
  const family = isIP(address);
  return family === 0 ? undefined : family === 4 ? address : new SocketAddress({ address, family: 'ipv6' }).address;
}

/** Compared from the application's side, since both an applicationId and an IPv6 address may hold colons. */
function kinship({ applicationId, hostId, connection }: Client, clientId: string): 'host' | 'application' | undefined {
  if (!clientId.startsWith(`${applicationId}:`)) return undefined;
  const portAt = clientId.lastIndexOf(':') + 1;
  if (portAt === hostId.length && clientId.startsWith(hostId)) return 'host';
  const host = shortestFormOf(clientId.slice(applicationId.length + 1, portAt - 1));
  if (host === undefined) return undefined;
  return host === shortestFormOf(connection.host) ? 'host' : 'application';
}

/** How well a client suits a branch, by Seata's order of preference. Zero is not at all. */
function suitability(client: Client, { clientId, type, resourceId }: Branch): number {
  const kin = kinship(client, clientId);
  // One that did not register the resource itself may be another process, which does not have it.
  if (!client.resources.has(resourceId)) return kin === 'host' ? 1 : 0;
  if (kin !== undefined) return kin === 'host' ? 4 : 3;
  // Any application on the same database can undo an AT branch; TCC and XA branches live in their application.
  return type === BranchType.AT || type === BranchType.SAGA ? 2 : 0;
}

function mostSuitable(clients: Iterable<Client>, branch: Branch): Client | undefined {
  let best: Client | undefined;
  let bestScore = 0;
  for (const client of clients) {
    const score = suitability(client, branch);
    // Among equals the newest wins: an older connection may be the dead half of a reconnect.
    if (score > 0 && score >= bestScore) [best, bestScore] = [client, score];
  }
  return best;
}

/** The registered clients, and which of them to call for a branch. */
export class Clients {
  private readonly byId = new Map<string, Client>();
  private readonly byHost = new MultiMap<string, Client>();
  private readonly byResource = new MultiMap<string, Client>();
  private readonly goClients = new Set<Client>();

  all(): Client[] {
    return [...this.byId.values()];
  }

  resourceIds(): string[] {
    return [...this.byResource.keys()];
  }

  serving(resourceId: string): ReadonlySet<Client> {
    return this.byResource.get(resourceId);
  }

  register(connection: Connection, identity: Identity): Client {
    if (connection.client) return connection.client;
    const client = new Client(connection, identity);
    connection.client = client;
    this.byId.set(client.clientId, client);
    this.byHost.add(client.hostId, client);
    return client;
  }

  takeForGo(client: Client, isGo = true): void {
    client.isGo = isGo;
    if (isGo) this.goClients.add(client);
    else this.goClients.delete(client);
  }

  addResource(client: Client, resourceId: string): void {
    if (!client.serves(resourceId) && !client.hasRoomFor(resourceId)) {
      throw new WireError('LIMIT', 'it registered more resources than one connection may have');
    }
    this.attach(client, resourceId, client.resources);
    for (const sibling of this.byHost.get(client.hostId)) {
      if (sibling.isRm && !sibling.serves(resourceId) && sibling.hasRoomFor(resourceId)) {
        this.attach(sibling, resourceId, sibling.inherited);
      }
    }
  }

  /** Tells whether the client had it. */
  removeResource(client: Client, resourceId: string): boolean {
    if (!client.resources.delete(resourceId) && !client.inherited.delete(resourceId)) return false;
    client.resourceChars -= resourceId.length;
    this.byResource.delete(resourceId, client);
    return true;
  }

  remove(client: Client): void {
    if (this.byId.get(client.clientId) === client) this.byId.delete(client.clientId);
    this.byHost.delete(client.hostId, client);
    this.goClients.delete(client);
    for (const resourceId of [...client.resources, ...client.inherited]) this.byResource.delete(resourceId, client);
  }

  route(branch: Branch): Client | undefined {
    const registrar = this.byId.get(branch.clientId);
    if (registrar?.serves(branch.resourceId)) return registrar;
    // seata-go does not register its resources again when it reconnects.
    return mostSuitable(this.byResource.get(branch.resourceId), branch) ?? mostSuitable(this.goClients, branch);
  }

  private attach(client: Client, resourceId: string, set: Set<string>): void {
    this.removeResource(client, resourceId);
    set.add(resourceId);
    client.resourceChars += resourceId.length;
    this.byResource.add(resourceId, client);
  }
}
