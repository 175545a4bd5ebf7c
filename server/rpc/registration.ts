import { ResultCode } from '../../codec/enums.js';
import { type MessageOf, MessageType } from '../../codec/messages.js';
import type { Log } from '../../store/runtime.js';
import type { Client, Clients, Identity } from './clients.js';
import type { Connection } from './connection.js';

/** The Seata release that we answer to. From 2.6.0 on, an RM tells the server when it drops a resource. */
const SERVER_VERSION = '2.6.0';

type RegisterTm = MessageOf<typeof MessageType.RegisterTMRequest>;
type RegisterRm = MessageOf<typeof MessageType.RegisterRMRequest | typeof MessageType.UnregisterRMRequest>;
type ResponseType =
  | typeof MessageType.RegisterTMResponse
  | typeof MessageType.RegisterRMResponse
  | typeof MessageType.UnregisterRMResponse;

/** Gives the reason to turn a client away, or nothing to let it in. */
export type Gate = (role: 'TM' | 'RM', identity: Identity, host: string) => string | undefined;

const resourceIdsOf = ({ resourceIds }: RegisterRm): string[] => resourceIds.split(',').filter((id) => id !== '');

function answer(connection: Connection, id: number, type: ResponseType, refusal: string | undefined): void {
  const identified = refusal === undefined;
  const resultCode = identified ? ResultCode.Success : ResultCode.Failed;
  connection.reply(id, { type, resultCode, msg: refusal ?? '', identified, version: SERVER_VERSION });
}

/** How a connection becomes a TM, an RM, or both. */
export class Registration {
  gate: Gate = () => undefined;

  constructor(
    private readonly clients: Clients,
    private readonly log: Log,
    private readonly onResource: (resourceId: string) => void,
  ) {}

  registerTm(connection: Connection, id: number, request: RegisterTm): void {
    const client = this.admit(connection, id, 'TM', request);
    if (client === undefined) return;
    if (client.tmVersion === undefined) {
      this.log.info('TM register success', { client: client.clientId, version: request.version });
    }
    client.tmVersion = request.version;
    answer(connection, id, MessageType.RegisterTMResponse, undefined);
  }

  registerRm(connection: Connection, id: number, request: RegisterRm): void {
    const client = this.admit(connection, id, 'RM', request);
    if (client === undefined) return;
    const added = resourceIdsOf(request).filter((resourceId) => !client.resources.has(resourceId));
    if (!client.isRm || added.length > 0) {
      const { version } = request;
      this.log.info('RM register success', { client: client.clientId, version, resources: added.join() });
    }
    client.isRm = true;
    for (const resourceId of added) this.clients.addResource(client, resourceId);
    answer(connection, id, MessageType.RegisterRMResponse, undefined);
    for (const resourceId of added) this.onResource(resourceId);
  }

  unregisterRm(connection: Connection, id: number, request: RegisterRm): void {
    const { client } = connection;
    const removed = resourceIdsOf(request).filter(
      (resource) => client && this.clients.removeResource(client, resource),
    );
    const refusal = removed.length > 0 ? undefined : 'none of these resources was registered';
    answer(connection, id, MessageType.UnregisterRMResponse, refusal);
  }

  private admit(connection: Connection, id: number, role: 'TM' | 'RM', identity: Identity): Client | undefined {
    if (connection.client === undefined) connection.speakTo(identity.version);
    const refusal = this.gate(role, identity, connection.host);
    if (refusal === undefined) return this.clients.register(connection, identity);
    answer(connection, id, role === 'TM' ? MessageType.RegisterTMResponse : MessageType.RegisterRMResponse, refusal);
    connection.close(`its registration as ${role} was refused: ${refusal}`);
    return undefined;
  }
}
