import { nameOf, ResultCode } from '../../codec/enums.js';
import type { FrameId } from '../../codec/frame.js';
import { type MessageOf, MessageType } from '../../codec/messages.js';
import { CompressorCode } from '../../codec/serializer.js';
import type { Log, LogFields } from '../../store/base/runtime.js';
import { JAVA, profileOfRm, profileOfTm } from './client-profile.js';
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

const formatOf = ({ inbox: { serializer, compressor } }: Connection): LogFields => ({
  serializer: serializer.name,
  compressor: compressor === CompressorCode.none ? undefined : nameOf(CompressorCode, compressor),
});

function answer(connection: Connection, id: FrameId, type: ResponseType, refusal: string | undefined): void {
  const identified = refusal === undefined;
  const resultCode = identified ? ResultCode.Success : ResultCode.Failed;
  connection.reply(id, { type, resultCode, msg: refusal ?? '', identified, version: SERVER_VERSION });
}

/** How a connection becomes a TM, an RM, or both. */
export class Admissions {
  gate: Gate = () => undefined;

  constructor(
    private readonly clients: Clients,
    private readonly log: Log,
    private readonly onResource: (resourceId: string) => void,
  ) {}

  registerTm(connection: Connection, id: FrameId, request: RegisterTm): void {
    const client = this.admit(connection, id, 'TM', request);
    if (client === undefined) return;
    if (client.tmVersion === undefined) {
      this.log.info('TM register success', {
        client: client.clientId,
        version: request.version,
        ...formatOf(connection),
      });
    }
    client.tmVersion = request.version;
    const profile = connection.usesDefaultFormat ? profileOfTm(request.version) : JAVA;
    this.clients.setProfile(client, profile);
    if (profile.hasShortFailureTexts) connection.speakTo(connection.dialect.version, true);
    answer(connection, id, MessageType.RegisterTMResponse, undefined);
  }

  registerRm(connection: Connection, id: FrameId, request: RegisterRm): void {
    const isFirstRegistration = connection.client === undefined;
    const client = this.admit(connection, id, 'RM', request);
    if (client === undefined) return;
    const { version, resourceIds } = request;
    if (isFirstRegistration && connection.usesDefaultFormat) {
      this.clients.setProfile(client, profileOfRm(version, id, resourceIds));
    }
    const wasRm = client.isRm;
    const added = this.clients.addResources(client, resourceIds);
    if (!wasRm || added.length > 0) {
      this.log.info('RM register success', {
        client: client.clientId,
        version,
        resources: added.join(),
        ...formatOf(connection),
      });
    }
    answer(connection, id, MessageType.RegisterRMResponse, undefined);
    for (const resourceId of added) this.onResource(resourceId);
  }

  /** For a client that does not register its resources everywhere: a branch on a resource shows that it has it. */
  registerUsedResource(client: Client, resourceId: string): void {
    if (resourceId === '' || client.resources.has(resourceId)) return;
    client.isRm = true;
    this.clients.addResource(client, resourceId);
    this.onResource(resourceId);
  }

  unregisterRm(connection: Connection, id: FrameId, request: RegisterRm): void {
    const { client } = connection;
    const hadAny = client !== undefined && this.clients.removeResources(client, request.resourceIds);
    const refusal = hadAny ? undefined : 'none of these resources was registered';
    answer(connection, id, MessageType.UnregisterRMResponse, refusal);
  }

  private admit(connection: Connection, id: FrameId, role: 'TM' | 'RM', identity: Identity): Client | undefined {
    if (connection.client === undefined) connection.speakTo(identity.version);
    const refusal = this.gate(role, identity, connection.host);
    if (refusal === undefined) return this.clients.register(connection, identity);
    answer(connection, id, role === 'TM' ? MessageType.RegisterTMResponse : MessageType.RegisterRMResponse, refusal);
    connection.close(`its registration as ${role} was refused: ${refusal}`);
    return undefined;
  }
}
