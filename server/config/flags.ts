import { ConfigError } from './setting.js';

interface Flag {
  readonly names: readonly string[];
  readonly value: string;
  readonly key: string;
  readonly variable?: string;
  readonly help: string;
}

export const FLAGS: readonly Flag[] = [
  {
    names: ['-p', '--port'],
    value: 'PORT',
    key: 'server.servicePort',
    variable: 'SEATA_PORT',
    help: 'service port (8091)',
  },
  { names: ['-h', '--host'], value: 'HOST', key: 'verdict.host', variable: 'SEATA_IP', help: 'advertised address' },
  { names: ['--bind'], value: 'ADDRESS', key: 'verdict.bind', help: 'address to listen on (all)' },
  { names: ['-m', '--storeMode'], value: 'MODE', key: 'store.mode', variable: 'STORE_MODE', help: 'file, db or redis' },
  {
    names: ['-ssm', '--sessionStoreMode'],
    value: 'MODE',
    key: 'store.session.mode',
    variable: 'SESSION_STORE_MODE',
    help: 'the same, for transactions',
  },
  {
    names: ['-lsm', '--lockStoreMode'],
    value: 'MODE',
    key: 'store.lock.mode',
    variable: 'LOCK_STORE_MODE',
    help: 'the same, for locks',
  },
  {
    names: ['-n', '--serverNode'],
    value: 'N',
    key: 'verdict.serverNode',
    variable: 'SERVER_NODE',
    help: 'worker in ids, 0 to 1023',
  },
  {
    names: ['-e', '--seataEnv'],
    value: 'NAME',
    key: 'seataEnv',
    variable: 'SEATA_ENV',
    help: 'read registry-NAME.conf',
  },
];

export interface CommandLine {
  readonly action: 'serve' | 'check' | 'help' | 'version';
  /** Of `check`'s output. */
  readonly format: 'text' | 'json';
  /** From `--config`, weakest first. */
  readonly configPaths: readonly string[];
  /** From named flags, by the key that each sets. */
  readonly flags: ReadonlyMap<string, string>;
  /** From `-Dkey=value`. */
  readonly properties: ReadonlyMap<string, string>;
}

function splitAtEquals(argument: string): [string, string | undefined] {
  const at = argument.indexOf('=');
  return at < 0 ? [argument, undefined] : [argument.slice(0, at), argument.slice(at + 1)];
}

// Hand-written because Seata's flags (`-ssm`, `-Dkey=value`, `-h` for host) fit no argument parser.
export function parseCommandLine(args: readonly string[]): CommandLine {
  const flags = new Map<string, string>();
  const properties = new Map<string, string>();
  const configPaths: string[] = [];
  const given = { flags, properties, configPaths, format: 'text' as CommandLine['format'] };
  let action: CommandLine['action'] = 'serve';
  const rest = [...args];
  for (let argument = rest.shift(); argument !== undefined; argument = rest.shift()) {
    const [name, inline] = splitAtEquals(argument);
    const takeValue = (placeholder: string): string => {
      const value = inline ?? rest.shift();
      if (value === undefined) throw new ConfigError(`${name} needs a value: ${name} ${placeholder}`);
      return value;
    };
    const flag = FLAGS.find(({ names }) => names.includes(name));
    if (name === '--help') return { action: 'help', ...given };
    if (name === '--version') return { action: 'version', ...given };
    if (flag) flags.set(flag.key, takeValue(flag.value));
    else if (name === '--config') configPaths.push(takeValue('PATH'));
    else if (argument === '--json') given.format = 'json';
    else if (name === 'check') action = 'check';
    else if (name.startsWith('-D') && name !== '-D' && inline !== undefined) properties.set(name.slice(2), inline);
    else if (name !== 'start') throw new ConfigError(adviceFor(name)); // Seata's script takes `start`.
  }
  if (given.format === 'json' && action !== 'check') {
    throw new ConfigError('--json is for verdict check. For a log in JSON, use -Dverdict.log.format=json.');
  }
  return { action, ...given };
}

function adviceFor(name: string): string {
  if (name.startsWith('-D')) return `Expected -Dkey=value but found ${name}`;
  if (name === 'stop' || name === 'restart')
    return `There is no ${name}: Verdict runs in the foreground until SIGTERM.`;
  const advice = /^--\w+\./.test(name) ? `Write it as -D${name.slice(2)}=value.` : 'See verdict --help.';
  return `Unknown argument ${name}. ${advice}`;
}

export function helpText(): string {
  const row = (usage: string, help: string): string => `  ${usage.padEnd(32)}${help}`;
  return [
    'Verdict: a transaction coordinator for Seata clients',
    '',
    'Usage:',
    row('verdict [options]', 'serve'),
    row('verdict check [options]', 'say whether a start would work, and what to do first (also --json)'),
    row('verdict admin ...', 'inspect and operate a running node (verdict admin --help)'),
    row('verdict bench ...', 'load any TC, and measure it (verdict bench --help)'),
    row('verdict demo', 'a throwaway node with traffic, and stuck transactions to repair'),
    '',
    'Options:',
    row('--config PATH', "Seata's settings file, or its folder (./config, ., ./conf); may be repeated"),
    ...FLAGS.map(({ names, value, variable, help }) =>
      row(`${names.join(', ')} ${value}`, variable ? `${help}; or ${variable}` : help),
    ),
    row('-Dkey=value', 'any setting, under its Seata key (docs/settings.md)'),
    row('--help, --version', 'print and exit'),
  ].join('\n');
}
