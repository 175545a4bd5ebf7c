import { dirname, resolve } from 'node:path';
import type { CentreContent } from './centres/centre.js';
import { Effective } from './effective.js';
import { FileSearch, usesCentre } from './files.js';
import type { CommandLine } from './flags.js';
import { parseDocuments } from './formats/index.js';
import { decodeText } from './formats/text.js';
import { mayComeFromCentre } from './keys.js';
import { type Environment, readLaunch } from './launch.js';
import { LibraryProperties } from './library-properties.js';
import { isStoreUnchosen, noticeUnchosenStore } from './misplaced-keys.js';
import { blocker, type Notice, warning } from './notice.js';
import { Resolver } from './resolver.js';
import { noticeEmptyGuards } from './security-keys.js';
import type { Setting } from './setting.js';
import { ALL_SETTINGS, DECLARATIONS, keysOf, type Settings } from './settings.js';
import { Source } from './source.js';
import { noticeUnusedKeys, unusedEntries } from './unused-keys.js';

export interface Configuration {
  readonly settings: Settings;
  /** The same values, with where each came from. */
  readonly effective: Effective;
  /** The files and the config centre that were read. */
  readonly origins: readonly string[];
  /** The folders that those files are in, as absolute paths. */
  readonly folders: readonly string[];
  readonly notices: readonly Notice[];
  /** What the config centre held, if there is one. */
  readonly centre: CentreContent | undefined;
  /** The configuration that the same flags and files give with other content in the centre. */
  withCentre(content: CentreContent): Promise<Configuration>;
}

export const CENTRE_KEYS = ALL_SETTINGS.flatMap(keysOf).filter(mayComeFromCentre);

const mapValues = <From, To>(object: Record<string, From>, map: (value: From) => To): Record<string, To> =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value)]));

const settingsOf = (effective: Effective): Settings =>
  mapValues<Record<string, Setting<unknown>>, unknown>(DECLARATIONS, (group) =>
    mapValues(group, (setting) => effective.get(setting).value),
  ) as Settings;

const readConfiguredCentre: typeof import('./centres/index.js').readCentre = async (...args) =>
  (await import('./centres/index.js')).readCentre(...args);

async function sourcesOf({ origin, document, entries }: CentreContent): Promise<Source[]> {
  const name = `${origin} ${document?.name}`;
  const documents = document ? await parseDocuments(document.format, decodeText(document.bytes, name), name) : [];
  const single = [...entries].map(([key, value]) => ({ key, value: value.trim(), origin }));
  return [documents.flat(), single].map((given) => new Source({ style: 'plain', kind: 'centre' }, given));
}

/** A mistyped namespace, group or document name looks just like a centre that holds nothing. */
function noticeEmptyPlaces(search: FileSearch, emptyCentre: string | undefined, effective: Effective): Notice[] {
  const notice = isStoreUnchosen(effective) ? blocker : warning;
  const orElse = 'If the file store is meant, say so with -m file';
  const notices = search.emptyPaths.map((path) =>
    notice('A settings file holds no settings', `Check that it is the Java TC's file. ${orElse}`, { path }),
  );
  if (emptyCentre === undefined) return notices;
  const message = 'The config centre holds none of the settings, so defaults apply';
  const advice = `Check the names under config.*: for Nacos, the namespace's id (not its name), group and dataId. ${orElse}`;
  return [...notices, notice(message, advice, { centre: emptyCentre })];
}

/** Reads the flags, the environment, the files and the config centre. Rejects with a `ConfigError`. */
export async function loadConfiguration(
  commandLine: CommandLine,
  environment: Environment,
  readCentre = readConfiguredCentre,
): Promise<Configuration> {
  const given = readLaunch(commandLine, environment);
  const search = new FileSearch(given, commandLine.configPaths);
  const documents = await search.read();
  const folders = [...new Set(search.paths.map((path) => resolve(dirname(path))))];
  const libraries = new LibraryProperties(given, documents, folders);
  const launch = { ...given, sources: [libraries.source, ...given.sources] };

  async function withCentre(centre: CentreContent | undefined): Promise<Configuration> {
    const ofCentre = centre ? await sourcesOf(centre) : [];
    const resolver = new Resolver(launch, [...documents, ...ofCentre]);
    const effective = new Effective(resolver);
    const unused = unusedEntries(resolver).filter(({ entry }) => !libraries.read.has(entry));
    const isCentreEmpty = ofCentre.every(({ entries }) => entries.length === 0);
    const notices = [
      ...search.notices,
      ...libraries.notices,
      ...(centre?.notices ?? []),
      ...noticeEmptyPlaces(search, isCentreEmpty ? centre?.origin : undefined, effective),
      ...effective.notices,
      ...noticeUnusedKeys(resolver, unused, effective),
      ...noticeUnchosenStore(resolver, unused, effective, search.ofOtherProfiles),
      ...noticeEmptyGuards(resolver),
    ];
    const origins = [...search.paths, ...(centre ? [centre.origin] : [])];
    return { settings: settingsOf(effective), effective, origins, folders, notices, centre, withCentre };
  }

  const local = new Resolver(launch, documents);
  if (!usesCentre(local)) return withCentre(undefined);
  const { centre } = settingsOf(new Effective(local, Object.values(DECLARATIONS.centre)));
  return withCentre(await readCentre(centre, CENTRE_KEYS));
}

export const loadSettings = async (commandLine: CommandLine, environment: Environment): Promise<Settings> =>
  (await loadConfiguration(commandLine, environment)).settings;
