import { type CommandLine, FLAGS } from './flags.js';
import { ConfigError, type Setting } from './setting.js';
import { DECLARATIONS, type Settings } from './settings.js';

type Environment = Readonly<Record<string, string | undefined>>;

/** Every place that may give `key`, strongest first. */
function* candidates(
  key: string,
  { flags, properties }: CommandLine,
  environment: Environment,
): Generator<[origin: string, text: string | undefined]> {
  const flag = FLAGS.find((candidate) => candidate.key === key);
  if (flag) yield [flag.names.join(' or '), flags.get(key)];
  yield [`-D${key}`, properties.get(key)];
  if (flag?.variable) yield [flag.variable, environment[flag.variable]];
}

function resolve(setting: Setting<unknown>, commandLine: CommandLine, environment: Environment): unknown {
  for (const key of [setting.key, ...(setting.aliases ?? [])]) {
    for (const [origin, given] of candidates(key, commandLine, environment)) {
      if (given === undefined || given.trim() === '') continue;
      const value = setting.type.parse(given.trim());
      if (value !== undefined) return value;
      const shown = setting.secret ? 'the value' : JSON.stringify(given);
      throw new ConfigError(`${origin}: ${shown} is not valid; expected ${setting.type.expected}`);
    }
  }
  return setting.default;
}

const mapValues = <From, To>(object: Record<string, From>, map: (value: From) => To): Record<string, To> =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value)]));

/** Keys that are not declared mean nothing here, and are accepted. */
export function loadSettings(commandLine: CommandLine, environment: Environment): Settings {
  const settings = mapValues<Record<string, Setting<unknown>>, unknown>(DECLARATIONS, (group) =>
    mapValues(group, (setting) => resolve(setting, commandLine, environment)),
  ) as Settings;
  const { port, consolePort } = settings.node;
  return { ...settings, node: { ...settings.node, consolePort: consolePort === port ? undefined : consolePort } };
}
