import { homedir, tmpdir } from 'node:os';
import type { Entry } from './entry.js';
import { type CommandLine, FLAGS } from './flags.js';
import { fileKeyOf, isSpringKey } from './keys.js';
import { ALL_SETTINGS, keysOf } from './settings.js';
import { Source } from './source.js';
import { springJsonEntries } from './spring-json.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** What the command line and the environment give. */
export interface Launch {
  /** Strongest first, in Seata's order. */
  readonly sources: readonly Source[];
  /** The JVM properties, by their exact names. */
  readonly properties: ReadonlyMap<string, Entry>;
  readonly environment: Environment;
  /** The property or variable that `${name}` in a file stands for. */
  variable(name: string): string | undefined;
}

/** The JVM's own properties that files refer to. */
const BUILT_IN = new Map<string, () => string>([
  ['user.home', homedir],
  ['user.dir', () => process.cwd()],
  ['java.io.tmpdir', tmpdir],
]);

/** Where the JVM, and Seata's scripts and images, take `-D` properties from, weakest first. */
const JVM_VARIABLES = ['JAVA_TOOL_OPTIONS', 'JDK_JAVA_OPTIONS', 'JAVA_OPTS', 'JAVA_OPT', '_JAVA_OPTIONS'];

function variableEntries(environment: Environment, key: string, names: readonly (string | undefined)[]): Entry[] {
  return names.flatMap((name) => {
    const value = name === undefined ? undefined : environment[name];
    // Compose files pass unset variables on as empty, and Kubernetes sets <SERVICE>_PORT=tcp://... for every service.
    const isGiven = value?.trim() && !(name?.includes('_PORT') && value.startsWith('tcp://'));
    return name && value && isGiven ? [{ key, value, origin: name }] : [];
  });
}

function jvmProperties(environment: Environment): Entry[] {
  return JVM_VARIABLES.flatMap((variable) =>
    [...(environment[variable] ?? '').matchAll(/(?:^|\s)-D([^\s=]+)=(?:"([^"]*)"|'([^']*)'|(\S*))/g)].map(
      ([, key = '', ...values]) => ({ key, value: values.join(''), origin: `-D${key} in ${variable}` }),
    ),
  );
}

export function readLaunch(commandLine: CommandLine, environment: Environment): Launch {
  const flags = FLAGS.flatMap(({ key, names }) => {
    const value = commandLine.flags.get(key);
    return value?.trim() ? [{ key, value, origin: names.join(' or ') }] : [];
  });
  const flagVariables = FLAGS.flatMap(({ key, variable }) => variableEntries(environment, key, [variable]));
  const isStoreMode = ({ key }: Entry): boolean => key.startsWith('store.');
  const keyVariables = ALL_SETTINGS.flatMap((setting) =>
    keysOf(setting).flatMap((key) => (setting.secret ? [key, fileKeyOf(key)] : [key])),
  )
    .filter((key) => !isSpringKey(key))
    .flatMap((key) => variableEntries(environment, key, [key.toUpperCase().replaceAll('.', '_'), key]));
  const springVariables = Object.keys(environment).flatMap((name) =>
    variableEntries(environment, name.includes('.') ? name : name.toLowerCase().replaceAll('_', '.'), [name]),
  );

  const given = [...commandLine.properties].map(([key, value]) => ({ key, value, origin: `-D${key}` }));
  const inherited = jvmProperties(environment);
  const properties = new Map([...inherited, ...given].map((entry) => [entry.key, entry]));
  const isPrefixed = ({ key }: Entry): boolean => key.startsWith('seata.');
  const isBare = (entry: Entry): boolean => !isPrefixed(entry);

  const override = { style: 'plain', kind: 'override' } as const;
  const local = { style: 'spring', kind: 'local' } as const;
  const sources = [
    new Source(override, flags),
    new Source(override, [...keyVariables, ...flagVariables.filter(isStoreMode)]),
    new Source(override, given.filter(isBare)),
    new Source({ ...override, isShared: true }, inherited.filter(isBare)),
    new Source(override, flagVariables),
    new Source(local, springJsonEntries(properties, environment)),
    new Source(local, given.filter(isPrefixed)),
    new Source(local, inherited.filter(isPrefixed)),
    new Source({ ...local, isShared: true }, springVariables),
  ];

  const variables = new Map(Object.entries(environment));
  const variable = (name: string): string | undefined =>
    properties.get(name)?.value ??
    BUILT_IN.get(name)?.() ??
    variables.get(name) ??
    variables.get(name.toUpperCase().replace(/[.-]/g, '_')) ??
    variables.get(name.toUpperCase().replaceAll('-', '').replaceAll('.', '_'));
  return { sources, properties, environment, variable };
}
