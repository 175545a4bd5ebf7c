// Follows the config centre while the node runs. As in Seata, only the rate limit changes without a restart.

import { isDeepStrictEqual } from 'node:util';
import { type Clock, causeOf, type Log, type Timer } from '../../../store/base/runtime.js';
import { CENTRE_KEYS, type Configuration } from '../load.js';
import { logNotice } from '../notice.js';
import { ALL_SETTINGS, type Settings } from '../settings.js';
import type { CentreContent } from './centre.js';
import type { CentreCopy } from './copy.js';
import type { CentreReader } from './reader.js';

/** Each single entry takes a request, so most polls read only the document and the keys that can take effect. */
const POLLS_PER_FULL_READ = 6;

const isLive = (key: string): boolean => key.startsWith('server.ratelimit.');

const isSame = (a: CentreContent, b: CentreContent): boolean =>
  isDeepStrictEqual([a.document, a.entries], [b.document, b.entries]);

const changedKeys = (before: Configuration, after: Configuration): string[] =>
  ALL_SETTINGS.filter((setting) => before.effective.isInUse(setting) || after.effective.isInUse(setting))
    .filter((setting) => !isDeepStrictEqual(before.effective.get(setting).value, after.effective.get(setting).value))
    .map(({ key }) => key);

export interface WatchParts {
  readonly reader: CentreReader;
  readonly copy: CentreCopy | undefined;
  readonly clock: Clock;
  readonly log: Log;
  limitRate(settings: Settings['monitoring']): void;
}

export class CentreWatch {
  /** From the last content that was valid. */
  private latest: Configuration;
  private polls = 0;
  private isFailing = false;
  private isStopped = false;
  private timer: Timer | undefined;

  /** `seen` is the last content that was read, valid or not. */
  constructor(
    private readonly atStart: Configuration,
    private seen: CentreContent,
    private readonly parts: WatchParts,
  ) {
    this.latest = atStart;
  }

  async start(): Promise<void> {
    if (!this.seen.isCopy) await this.saveCopy(this.seen);
    this.schedule();
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    this.timer?.cancel();
    await this.parts.reader.centre.close?.();
  }

  private schedule(): void {
    const { pollMs } = this.atStart.settings.centre;
    if (pollMs === 0 || this.isStopped) return;
    this.timer = this.parts.clock.after(pollMs, () => void this.poll().then(() => this.schedule()));
  }

  private async poll(): Promise<void> {
    const { log } = this.parts;
    const centre = this.seen.origin;
    try {
      const content = await this.read();
      if (this.isFailing) log.info('The config centre answers again', { centre });
      this.isFailing = false;
      const isChanged = !isSame(content, this.seen);
      this.seen = content;
      if (!isChanged) return;
      await this.adopt(content).catch((error) =>
        log.warn('Ignoring a change in the config centre. Mend it before the next restart', { cause: causeOf(error) }),
      );
    } catch (error) {
      const fields = { centre, cause: causeOf(error) };
      if (!this.isFailing && !this.isStopped)
        log.warn('Cannot read the config centre; the settings stay as they are', fields);
      this.isFailing = true;
    }
  }

  private async read(): Promise<CentreContent> {
    const { reader } = this.parts;
    // A copy may be out of date in any key.
    if (++this.polls % POLLS_PER_FULL_READ === 0 || this.seen.isCopy || this.isFailing) return reader.read(CENTRE_KEYS);
    const content = await reader.read(CENTRE_KEYS.filter(isLive));
    const others = [...this.seen.entries].filter(([key]) => !isLive(key));
    return { ...content, entries: new Map([...others, ...content.entries]) };
  }

  private async adopt(content: CentreContent): Promise<void> {
    const { log, limitRate } = this.parts;
    // Seata passes over this too: it is more likely a slip than a wish for every default.
    if (this.latest.centre?.document && !content.document) throw new Error('its document is gone or empty');
    const next = await this.atStart.withCentre(content);
    const changed = changedKeys(this.latest, next);
    this.latest = next;
    if (changed.some(isLive)) {
      limitRate(next.settings.monitoring);
      log.info('Applied a change in the config centre', { keys: changed.filter(isLive).join(',') });
    }
    const waiting = changedKeys(this.atStart, next).filter((key) => !isLive(key));
    if (waiting.some((key) => changed.includes(key))) {
      log.warn('A change in the config centre needs a restart to take effect', { keys: waiting.join(',') });
    }
    await this.saveCopy(content);
  }

  private async saveCopy(content: CentreContent): Promise<void> {
    // An empty centre is more likely a lost or mistyped one than a good one.
    if (!content.document && content.entries.size === 0) return;
    const failure = await this.parts.copy?.save(content);
    if (failure) logNotice(this.parts.log, failure);
  }
}
