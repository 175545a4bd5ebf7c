import { Effective } from './effective.js';
import { FileSearch, usesCentre } from './files.js';
import type { CommandLine } from './flags.js';
import { parseDocuments } from './formats/index.js';
import { decodeText } from './formats/text.js';
import { isCentreKey, isOwnKey } from './keys.js';
import { type Environment, readLaunch } from './launch.js';
import { type Notice, warning } from './notice.js';
import { Resolver } from './resolver.js';
import type { Setting } from './setting.js';
import { ALL_SETTINGS, DECLARATIONS, keysOf, type Settings } from './settings.js';
import { Source } from './source.js';
import { noticeUnusedKeys } from './unused-keys.js';

export interface Configuration {
  readonly settings: Settings;
  /** The same values, with where each came from. */
  readonly effective: Effective;
  /** The files and the config centre that were read. */
  readonly origins: readonly string[];
  readonly notices: readonly Notice[];
}

const mapValues = <From, To>(object: Record<string, From>, map: (value: From) => To): Record<string, To> =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value)]));

const settingsOf = (effective: Effective): Settings =>
  mapValues<Record<string, Setting<unknown>>, unknown>(DECLARATIONS, (group) =>
    mapValues(group, (setting) => effective.get(setting).value),
  ) as Settings;

type CentreReader = typeof import('./centres/index.js').readCentre;

const readConfiguredCentre: CentreReader = async (...args) => (await import('./centres/index.js')).readCentre(...args);

interface CentreReading {
  readonly origin: string;
  readonly sources: readonly Source[];
}

async function centreOf(local: Resolver, read: CentreReader): Promise<CentreReading | undefined> {
  if (!usesCentre(local)) return undefined;
  const { centre } = settingsOf(new Effective(local, Object.values(DECLARATIONS.centre)));
  const keys = ALL_SETTINGS.flatMap(keysOf).filter((key) => isCentreKey(key) || isOwnKey(key));
  const content = await read(centre, keys);
  if (content === undefined) return undefined;
  const { origin, document, entries } = content;
  const name = `${origin} ${document?.name}`;
  const documents = document ? await parseDocuments(document.format, decodeText(document.bytes, name), name) : [];
  const single = [...entries].map(([key, value]) => ({ key, value: value.trim(), origin }));
  const sources = [documents.flat(), single].map((given) => new Source({ style: 'plain', kind: 'centre' }, given));
  return { origin, sources };
}

/** A mistyped namespace, group or document name looks just like a centre that holds nothing. */
function noticeEmptyCentre({ origin, sources }: CentreReading): Notice[] {
  if (sources.some(({ entries }) => entries.length > 0)) return [];
  const message = 'The config centre holds none of the settings, so defaults apply. Check the names it is asked for';
  return [warning(message, { centre: origin })];
}

/** Reads the flags, the environment, the files and the config centre. Rejects with a `ConfigError`. */
export async function loadConfiguration(
  commandLine: CommandLine,
  environment: Environment,
  readCentre = readConfiguredCentre,
): Promise<Configuration> {
  const launch = readLaunch(commandLine, environment);
  const search = new FileSearch(launch, commandLine.configPaths);
  const documents = await search.read();
  const centre = await centreOf(new Resolver(launch, documents), readCentre);
  const resolver = new Resolver(launch, [...documents, ...(centre?.sources ?? [])]);
  const unused = noticeUnusedKeys(resolver);
  const effective = new Effective(resolver);
  return {
    settings: settingsOf(effective),
    effective,
    origins: [...search.paths, ...(centre ? [centre.origin] : [])],
    notices: [...search.notices, ...(centre ? noticeEmptyCentre(centre) : []), ...effective.notices, ...unused],
  };
}

export const loadSettings = async (commandLine: CommandLine, environment: Environment): Promise<Settings> =>
  (await loadConfiguration(commandLine, environment)).settings;
