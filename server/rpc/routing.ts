// Which RMs may be told about a branch. docs/guarantees.md states the rules under "Which RM is called".
//
// A branch's stored clientId says whose it is. That is settled when it registers, while the evidence is at hand: after
// a restart, or on another node, an application that lacks the resource looks just like one that has not reconnected.

import { isIP, SocketAddress } from 'node:net';
import { BranchType } from '../../codec/enums.js';
import type { Branch } from '../../store/contract.js';
import type { Decision } from '../core/context.js';
import { SEATA_GO } from './client-profile.js';
import type { Client, Clients } from './clients.js';

/** No connection has this port. In a clientId it says that the application registered the branch for another one. */
const PORT_OF_NO_OWNER = 0;
/** An application whose RM had a resource this recently still owns it. That RM is probably restarting. */
const OWNERSHIP_MS = 5 * 60_000;
/** An application that is starting registers its resources one by one. After this long, it has named them all. */
const SETTLED_MS = 30_000;

/** Java prints an IPv6 address in full, on newer JDKs in brackets, and the ids that a Java TC stored have it so. */
function shortestFormOf(host: string): string | undefined {
  const address = host.replace(/^\[|(%.*)?\]?$/g, '');
  const family = isIP(address);
  return family === 0 ? undefined : family === 4 ? address : new SocketAddress({ address, family: 'ipv6' }).address;
}

/** What a client has in common with a branch's clientId. Higher is closer. */
const Kinship = { none: 0, application: 1, host: 2, connection: 3 } as const;

/** Compared from the application's side, since both an applicationId and an IPv6 address may hold colons. */
function kinship(client: Client, { clientId }: Branch): number {
  const { applicationId, hostId, connection } = client;
  if (client.clientId === clientId) return Kinship.connection;
  if (!clientId.startsWith(`${applicationId}:`)) return Kinship.none;
  const portAt = clientId.lastIndexOf(':') + 1;
  if (portAt === hostId.length && clientId.startsWith(hostId)) return Kinship.host;
  const host = shortestFormOf(clientId.slice(applicationId.length + 1, portAt - 1));
  if (host === undefined) return Kinship.none;
  return host === shortestFormOf(connection.host) ? Kinship.host : Kinship.application;
}

function closest(rms: readonly Client[], branch: Branch): readonly Client[] {
  const kinships = rms.map((rm) => kinship(rm, branch));
  const best = kinships.reduce((a, b) => Math.max(a, b), 0);
  return rms.filter((_, at) => kinships[at] === best);
}

/** Any application on the same database can undo an AT branch, and a saga's resource id names its application. */
const suitsAnyApplication = (type: BranchType): boolean => type === BranchType.AT || type === BranchType.SAGA;

const hasNoOwner = ({ clientId }: Branch): boolean => clientId.endsWith(`:${PORT_OF_NO_OWNER}`);

/**
 * The clientId to store with a new branch. Over Dubbo, a client before 2.1 registers the branch in the consumer, while
 * only the provider has the resource. The branch is then stored as the provider's, which a Java TC understands too.
 */
export function ownerIdOf(
  clients: Clients,
  sender: Client,
  { branchType, resourceId }: { readonly branchType: BranchType; readonly resourceId: string },
): string {
  if (sender.resources.has(resourceId)) return sender.clientId;
  const rms = clients.thatHave(resourceId);
  const isOwn =
    rms.some((rm) => rm.applicationId === sender.applicationId) ||
    clients.msSinceOwned(sender.applicationId, resourceId) < OWNERSHIP_MS;
  if (isOwn || suitsAnyApplication(branchType)) return sender.clientId;
  const provider = rms[sender.branchesForOthers++ % rms.length];
  const isClear = provider !== undefined && rms.every((rm) => rm.applicationId === provider.applicationId);
  return isClear ? provider.clientId : sender.hostId + PORT_OF_NO_OWNER;
}

/**
 * A Java TC or an earlier Verdict stores a Dubbo consumer's branch under the consumer. Such a branch is recognised by
 * its application: all of its instances are old enough to do that, have finished starting, and lack the resource.
 */
function wasRegisteredByConsumer(clients: Clients, branch: Branch): boolean {
  if (branch.type !== BranchType.TCC) return false;
  const instances = clients.all().filter((client) => client.isRm && kinship(client, branch) > Kinship.none);
  const isConsumer = (rm: Client): boolean =>
    !rm.connection.dialect.isAtLeast('2.1.0') &&
    rm.profile.registersResourcesEverywhere &&
    clients.clock.elapsed() - rm.lastRegisteredMs >= SETTLED_MS &&
    clients.msSinceOwned(rm.applicationId, branch.resourceId) === Number.POSITIVE_INFINITY;
  return instances.length > 0 && instances.every(isConsumer);
}

/** The RMs of the first application by name. So retries stay with it, and a namesake cannot confirm in its place. */
function ofOneApplication(rms: readonly Client[]): readonly Client[] {
  const [first] = rms.map((rm) => rm.applicationId).sort();
  return rms.filter((rm) => rm.applicationId === first);
}

/** The RMs that have registered the branch's resource and may finish it. */
function owners(clients: Clients, branch: Branch): readonly Client[] {
  const rms = clients.thatHave(branch.resourceId);
  const own = rms.filter((rm) => kinship(rm, branch) > Kinship.none);
  if (own.length > 0 || rms.length === 0) return own;
  if (suitsAnyApplication(branch.type)) return rms;
  return hasNoOwner(branch) || wasRegisteredByConsumer(clients, branch) ? ofOneApplication(rms) : [];
}

/**
 * Connections of the branch's application and host that have not registered its resource. One may be the process that
 * has it, or another. A stock RM fails a call about a resource that it lacks, except that it confirms any AT commit.
 * So only seata-go is sent those, which after a reconnect has no other way to get them.
 */
function standIns(clients: Clients, branch: Branch, decision: Decision | undefined): readonly Client[] {
  const confirmsBlindly = decision === 'commit' && branch.type === BranchType.AT;
  return [...new Set([...clients.thatMayHave(branch.resourceId), ...clients.withUnregisteredResources])].filter(
    (client) => kinship(client, branch) >= Kinship.host && (!confirmsBlindly || client.profile === SEATA_GO),
  );
}

const NOBODY: readonly number[] = [];

/**
 * The RMs to call about a branch, all equally good. `failed` has the serials of those that have failed at it, oldest
 * first. They are passed over until every other one has had its turn.
 */
export function rmsFor(clients: Clients, branch: Branch, decision?: Decision, failed = NOBODY): readonly Client[] {
  const named = clients.withId(branch.clientId);
  if (failed.length === 0 && named?.resources.has(branch.resourceId)) return [named];
  let rms = owners(clients, branch);
  if (rms.length === 0) rms = standIns(clients, branch, decision);
  const untried = rms.filter((rm) => !failed.includes(rm.serial));
  if (untried.length > 0) return closest(untried, branch);
  const longestAgo = failed.find((serial) => rms.some((rm) => rm.serial === serial));
  return rms.filter((rm) => rm.serial === longestAgo);
}

/** Whether an RM that is more likely than this one to be the process that ran the branch is connected. */
export const hasCloserRm = (clients: Clients, rm: Client, branch: Branch): boolean =>
  owners(clients, branch).some((other) => kinship(other, branch) > kinship(rm, branch));

/** Whether some node could have called this client about the branch. */
export function couldBeCalled(client: Client, branch: Branch): boolean {
  if (kinship(client, branch) > Kinship.none) return true;
  return suitsAnyApplication(branch.type) || (hasNoOwner(branch) && client.resources.has(branch.resourceId));
}
