import { placeOf } from './entry.js';
import { type Notice, warning } from './notice.js';
import type { Resolved, Resolver } from './resolver.js';
import { decryptPassword, isCiphertext } from './secrets.js';
import { ConfigError, type Setting } from './setting.js';
import { node } from './settings/node.js';
import { store } from './settings/store.js';
import { ALL_SETTINGS } from './settings.js';

const PORT_OFFSET = 1000;
const OLD_CONSOLE_PORT = 7091;
/** Seata does not decrypt the sentinels' password. */
const ENCRYPTED_KEYS = ['store.db.password', 'store.redis.password'];
/** The settings of one store, registry or config centre. */
const SECTION =
  /^(?:verdict\.)?(?:(store)\.(file|db|redis)|(registry|config)\.(nacos|eureka|redis|zk|consul|etcd3|sofa|seata|apollo))\./;

/** The value of each declared setting, after the rules by which one setting changes another. */
export class Effective {
  readonly notices: Notice[] = [];
  private readonly values = new Map<Setting<unknown>, Resolved>();
  private readonly problems = new Set<string>();

  /** Throws with every bad value among those that are in use. */
  constructor(
    private readonly resolver: Resolver,
    settings: readonly Setting<unknown>[] = ALL_SETTINGS,
  ) {
    for (const setting of settings) this.values.set(setting, this.resolve(setting));
    if (this.problems.size > 0) throw new ConfigError([...this.problems].join('\n'));
    this.applyPortRule();
    this.decryptPasswords();
    this.noticeOverriddenMode();
    for (const [ignored, used] of resolver.outspelt) {
      const message = 'As in Seata, a key in camel case beats the same key in another spelling';
      const fields = { used: placeOf(used), ignored: placeOf(ignored) };
      this.notices.push(warning(message, 'Keep one of the two', fields));
    }
  }

  get<Value>(setting: Setting<Value>): Resolved<Value> {
    return (this.values.get(setting) as Resolved<Value> | undefined) ?? { value: setting.default };
  }

  /** False for the settings of a store, registry or config centre that is not chosen. */
  isInUse({ key }: Setting<unknown>): boolean {
    const [part, type] = SECTION.exec(key)?.slice(1).filter(Boolean) ?? [];
    if (type === undefined) return true;
    const textOf = (choice: string): string => this.resolver.entry(choice)?.value.trim().toLowerCase() ?? '';
    const chosen = part === 'store' ? textOf(store.sessionMode.key) || textOf(store.mode.key) : textOf(`${part}.type`);
    return (chosen || 'file').split(/\s*,\s*/).includes(type);
  }

  private resolve(setting: Setting<unknown>): Resolved {
    try {
      return this.resolver.resolve(setting);
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      // Seata never reads the rest, so real files hold unset placeholders there.
      if (this.isInUse(setting)) this.problems.add(error.message);
      return { value: setting.default };
    }
  }

  /** `server.port` is the service port from Seata 2.5, and 1000 below it before. Only the newer files say `none`. */
  private applyPortRule(): void {
    const { value: given, entry } = this.get(node.consolePort);
    if (given === undefined || entry === undefined) return;
    const isOld = this.get(node.webApplicationType).value !== 'none';
    if (this.get(node.port).entry === undefined) {
      const port = isOld && given > 0 ? given + PORT_OFFSET : given;
      if (node.port.type.parse(`${port}`) === undefined) {
        throw new ConfigError(`${placeOf(entry)}: this makes the service port ${port}. Give one with -p.`);
      }
      const origin = `${placeOf(entry)}${port === given ? '' : ` + ${PORT_OFFSET}`}`;
      this.values.set(node.port, { value: port, entry: { ...entry, value: `${port}`, origin } });
      if (given === (isOld ? node.port.default : OLD_CONSOLE_PORT)) {
        const message = "Seata's releases differ on which port this means";
        this.notices.push(
          warning(message, 'If clients use another, give it with -p', { servicePort: port, from: origin }),
        );
      }
    }
    const isSecondPort = isOld && given > 0 && given !== this.get(node.port).value;
    if (!isSecondPort) this.values.delete(node.consolePort);
  }

  private decryptPasswords(): void {
    const publicKey = this.get(store.publicKey).value;
    if (publicKey === undefined) return;
    for (const [setting, { entry }] of this.values) {
      if (entry === undefined || !ENCRYPTED_KEYS.includes(setting.key) || !this.isInUse(setting)) continue;
      if (!isCiphertext(entry.value)) {
        const message = 'store.publicKey is set, but this password is not encrypted and is used as it is';
        this.notices.push(
          warning(message, 'Encrypt it, or remove store.publicKey', { key: entry.key, from: entry.origin }),
        );
        continue;
      }
      const value = decryptPassword(entry.value, publicKey);
      if (value === undefined) {
        const cause = 'store.publicKey does not open it. It must be encrypted with the private key of the same pair.';
        throw new ConfigError(`${placeOf(entry)}: ${cause}`);
      }
      this.values.set(setting, { value, entry });
    }
  }

  /** Seata's samples set all three modes to `file`, and people change only the first. */
  private noticeOverriddenMode(): void {
    const [mode, sessions] = [this.get(store.mode), this.get(store.sessionMode)];
    if (mode.value === 'file' || sessions.entry === undefined || sessions.value === mode.value) return;
    const fields = { ignored: mode.value, used: sessions.value, from: sessions.entry.origin };
    this.notices.push(warning('store.session.mode overrides store.mode, as in Seata', 'Make them agree', fields));
  }
}
