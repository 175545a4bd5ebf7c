// The last good content of a config centre, for a start while the centre is down. The Java clients of Nacos and Apollo
// keep one too; those of the other centres do not.

import { createHash, randomUUID } from 'node:crypto';
import { constants, existsSync } from 'node:fs';
import { access, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { causeOf } from '../../../store/base/runtime.js';
import { blocker, type Notice, warning } from '../notice.js';
import type { Settings } from '../settings.js';
import type { Centre, CentreContent } from './centre.js';

const VERSION = 1;

interface Stored {
  readonly version: number;
  readonly savedAt: string;
  /** Its `bytes` are in Base64. */
  readonly document?: Omit<NonNullable<CentreContent['document']>, 'bytes'> & { readonly bytes: string };
  readonly entries: [string, string][];
}

const unwritable = (path: string, error: unknown): Notice =>
  warning(
    'Cannot keep a copy of the config centre, so the node cannot start while the centre is down',
    'Set verdict.config.copyDir to a folder that this user can write',
    { path, cause: causeOf(error) },
  );

export class CentreCopy {
  private constructor(
    private readonly path: string,
    private readonly origin: string,
  ) {}

  /** The file is named after all that picks the content, so that one namespace's copy is never taken for another's. */
  static of(settings: Settings['centre'], { origin, documentName }: Centre): CentreCopy | undefined {
    const type = settings.type.toLowerCase();
    if (type !== 'nacos' && type !== 'apollo') return undefined;
    const identity = JSON.stringify([origin, documentName, settings.nacosContextPath]);
    const digest = createHash('sha256').update(identity).digest('hex').slice(0, 16);
    return new CentreCopy(resolve(settings.copyDir, `${type}-${digest}.json`), origin);
  }

  /** Nothing if there is no copy that can be read. `cause` is why the centre itself cannot be. */
  async read(cause: string): Promise<CentreContent | undefined> {
    try {
      const { version, savedAt, document, entries } = JSON.parse(await readFile(this.path, 'utf8')) as Stored;
      if (version !== VERSION || !entries.every(([, value]) => typeof value === 'string')) return undefined;
      const message = 'The config centre cannot be read, so its last good copy is used';
      const advice = 'Bring the centre back: any change made there since is missed until then';
      return {
        origin: this.origin,
        document: document && { ...document, bytes: Buffer.from(document.bytes, 'base64') },
        entries: new Map(entries),
        notices: [blocker(message, advice, { copy: this.path, savedAt, cause })],
        isCopy: true,
      };
    } catch {
      return undefined;
    }
  }

  /** It holds the store's password, so only the owner may read it. Gives a notice in place of rejecting. */
  async save({ document, entries }: CentreContent): Promise<Notice | undefined> {
    const stored: Stored = {
      version: VERSION,
      savedAt: new Date().toISOString(),
      document: document && { ...document, bytes: document.bytes.toString('base64') },
      entries: [...entries],
    };
    const draft = `${this.path}.${randomUUID()}`;
    try {
      await mkdir(dirname(this.path), { recursive: true, mode: 0o700 });
      await writeFile(draft, JSON.stringify(stored), { mode: 0o600, flag: 'wx', flush: true });
      await rename(draft, this.path);
      return undefined;
    } catch (error) {
      await rm(draft, { force: true }).catch(() => {});
      return unwritable(this.path, error);
    }
  }

  /** The notice that `save` would give, learned without writing. */
  async check(): Promise<Notice | undefined> {
    let folder = dirname(this.path);
    while (!existsSync(folder)) folder = dirname(folder);
    return access(`${folder}/`, constants.W_OK).then(
      () => undefined,
      (error) => unwritable(this.path, error),
    );
  }
}
