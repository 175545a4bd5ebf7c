import { setTimeout as sleep } from 'node:timers/promises';
import { Denied, Unavailable } from '../../remote/failures.js';
import { parseDocuments } from '../formats/index.js';
import { decodeText } from '../formats/text.js';
import { isOwnKey } from '../keys.js';
import { type Notice, note, warning } from '../notice.js';
import { store } from '../settings/store.js';
import { Source } from '../source.js';
import type { Centre, CentreContent } from './centre.js';

const READS_AT_ONCE = 8;
const RETRY_DELAYS_MS = [200, 800, 2000];
/** A read that has already taken this long is not tried again. */
const RETRY_WITHIN_MS = 10_000;

async function withRetries<Value>(read: () => Promise<Value>): Promise<Value> {
  const untilMs = performance.now() + RETRY_WITHIN_MS;
  for (const delayMs of RETRY_DELAYS_MS) {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof Unavailable) || performance.now() > untilMs) throw error;
    }
    await sleep(delayMs);
  }
  return read();
}

async function choosesStore(document: CentreContent['document']): Promise<boolean> {
  if (document === undefined) return false;
  const { format, bytes, name } = document;
  const entries = (await parseDocuments(format, decodeText(bytes, name), name)).flat();
  const source = new Source({ style: 'plain', kind: 'centre' }, entries);
  return [store.mode, store.sessionMode].some(({ key }) => source.find(key) !== undefined);
}

/** Reads a centre's document and single entries, as often as it is asked to. */
export class CentreReader {
  /** The single entries that this account may not read. They count as absent, and are not asked for again. */
  private readonly denied = new Set<string>();

  constructor(
    readonly centre: Centre,
    private readonly format: string | undefined,
  ) {}

  async read(keys: readonly string[]): Promise<CentreContent> {
    const { origin, documentName: name } = this.centre;
    const bytes = await withRetries(() => this.centre.readDocument());
    const format = /(^|\.)ya?ml$/i.test(this.format ?? name) ? 'yaml' : 'properties';
    const document: CentreContent['document'] = bytes?.length ? { name, format, bytes } : undefined;
    const entries = await this.readEntries(keys, document);
    const notices = [...(this.centre.notices ?? []), ...this.noticeDenied()];
    return { origin, entries, ...(document && { document }), ...(notices.length > 0 && { notices }) };
  }

  private async readEntries(
    keys: readonly string[],
    document: CentreContent['document'],
  ): Promise<Map<string, string>> {
    const entries = new Map<string, string>();
    const allowed = keys.filter((key) => !this.denied.has(key));
    for (let at = 0; at < allowed.length; at += READS_AT_ONCE) {
      const some = allowed.slice(at, at + READS_AT_ONCE);
      // All settle first, so that no read is still under way when the centre is closed.
      const results = await Promise.allSettled(some.map((key) => withRetries(() => this.centre.readEntry(key))));
      for (const [index, result] of results.entries()) {
        const key = some[index] as string;
        if (result.status === 'fulfilled') {
          if (result.value?.length) entries.set(key, result.value.toString('utf8'));
          continue;
        }
        // An unread store key may be the one that says where the data is, unless the document has said so.
        const mayPass =
          result.reason instanceof Denied && (!key.startsWith('store.') || (await choosesStore(document)));
        if (!mayPass) throw result.reason;
        this.denied.add(key);
      }
    }
    return entries;
  }

  private noticeDenied(): Notice[] {
    if (this.denied.size === 0) return [];
    const message = 'The config centre does not let this account read some single entries, so they count as absent';
    const sections = new Set([...this.denied].map((key) => `${key.split('.')[0]}.*`));
    const fields = { count: this.denied.size, keys: [...sections].join(',') };
    if ([...this.denied].every(isOwnKey)) return [note(message, fields)];
    return [warning(message, 'If any of them is set there, grant the right to read it', fields)];
  }
}
