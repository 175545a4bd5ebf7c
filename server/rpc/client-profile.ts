// How seata-go differs from the Java client, and how it is recognised. The rest of the server asks a client's profile
// what to do, and never which client it is.

import type { FrameId } from '../../codec/frame.js';

export interface ClientProfile {
  /** seata-go numbers its pings apart from its requests, and a pong cancels the request that has the same id. */
  readonly needsPongIdZero: boolean;
  /** seata-go takes an orderly close for final. Only after a TCP reset does it dial again. */
  readonly needsResetToRedial: boolean;
  /** A Java TM throws on a response of a type that it did not expect. seata-go panics. */
  readonly survivesUnexpectedResponse: boolean;
  /** seata-go sends each phase-two answer to a random node. */
  readonly answersWhereCalled: boolean;
  /** seata-go registers a resource once, with a random node, and not again when it reconnects. */
  readonly registersResourcesEverywhere: boolean;
  readonly readsUndoLogDeletes: boolean;
  /** seata-go gives the failure text of some messages a one-byte length. */
  readonly hasShortFailureTexts: boolean;
}

export const JAVA: ClientProfile = {
  needsPongIdZero: false,
  needsResetToRedial: false,
  survivesUnexpectedResponse: true,
  answersWhereCalled: true,
  registersResourcesEverywhere: true,
  readsUndoLogDeletes: true,
  hasShortFailureTexts: false,
};

// With several nodes, seata-go's registration as a TM goes to a random one too. What is left on the other connections
// looks like a Java RM of 1.5.2, so these two take only the precautions that do such an RM no harm.

const POSSIBLY_GO: ClientProfile = {
  ...JAVA,
  needsPongIdZero: true,
  needsResetToRedial: true,
  survivesUnexpectedResponse: false,
  answersWhereCalled: false,
};

const PROBABLY_GO: ClientProfile = { ...POSSIBLY_GO, registersResourcesEverywhere: false };

export const SEATA_GO: ClientProfile = { ...PROBABLY_GO, readsUndoLogDeletes: false, hasShortFailureTexts: true };

/** seata-go never merges requests. */
export const PROFILE_AFTER_MERGING = JAVA;

// seata-go does not say what it is. Whatever its release, it registers with these versions, both on one connection.
const GO_TM_VERSION = '1.1.0';
const GO_RM_VERSION = '1.5.2';

/**
 * For a TM in the default wire format. A Java TM of 1.1.0 passes for seata-go until it merges, which is safe: none of
 * the messages that differ is on its connection.
 */
export const profileOfTm = (version: string): ClientProfile => (version === GO_TM_VERSION ? SEATA_GO : JAVA);

/**
 * For a connection in the default wire format whose first registration is as an RM. seata-go names one resource at a
 * time, and has used its first id for the TM. A Java RM names all that it has, and at its start does so with id 1.
 */
export function profileOfRm(version: string, id: FrameId, resourceIds: string): ClientProfile {
  if (version !== GO_RM_VERSION) return JAVA;
  return id !== 1 && resourceIds !== '' && !resourceIds.includes(',') ? PROBABLY_GO : POSSIBLY_GO;
}

/**
 * Answering a call makes seata-go forget its own request of the same id, and it counts its requests from 1. So calls
 * are numbered far from there. Below 2^30, an id is still a small integer for V8.
 */
export const CALL_ID_MIN = 2 ** 29;
export const CALL_ID_MAX = 2 ** 30 - 1;
