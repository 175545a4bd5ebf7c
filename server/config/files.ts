// Finds and reads the files that the Java TC would.

import { statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path';
import { type Entry, placeOf } from './entry.js';
import { formatOf, parseDocuments } from './formats/index.js';
import { readText, unreadable } from './formats/text.js';
import type { Launch } from './launch.js';
import { type Notice, warning } from './notice.js';
import { appliesTo, conditionOf, refuseUnsupportedSpring } from './profiles.js';
import { Resolver } from './resolver.js';
import { ConfigError } from './setting.js';
import { files } from './settings/files.js';
import { Source } from './source.js';

/** Spring's two, the tarball's and the image's, strongest first. */
const USUAL_FOLDERS = ['config', '.', 'conf', '/seata-server/resources'];
const SPRING_ENDINGS = ['.properties', '.yml', '.yaml'];
const SEATA_ENDINGS = ['.conf', '.properties', '.yml'];

function kindOf(path: string): 'file' | 'folder' | undefined {
  try {
    return statSync(path).isDirectory() ? 'folder' : 'file';
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw unreadable(path, error);
  }
}

const isFile = (path: string): boolean => kindOf(path) === 'file';
const pathOf = (location: string): string => location.replace(/^file:(\/\/(?=\/))?/, '');
const isSpringFile = (path: string, entries: readonly Entry[]): boolean =>
  basename(path).startsWith('application') || entries.some(({ key }) => /^(seata|spring)\./.test(key));

const absentFile = (name: string, { origin: from }: Entry): Notice =>
  warning('A settings file that was asked for does not exist', 'Supply it, or stop asking for it', { name, from });

/** The one key of Seata's that Spring's files may also hold outside `seata.`. */
const withPortInPlace = (entry: Entry): Entry =>
  entry.key === 'server.servicePort' ? { ...entry, key: 'seata.server.servicePort' } : entry;

/** Every list of paths or sources here is strongest first. */
export class FileSearch {
  readonly paths: string[] = [];
  /** Those of `paths` that hold no settings. */
  readonly emptyPaths: string[] = [];
  readonly notices: Notice[] = [];
  /** The documents of other profiles, if those in force have none. The Java TC may be started with one of them. */
  readonly ofOtherProfiles: Source[] = [];
  /** The files that were named, and the folders that are searched. */
  private readonly locations: readonly string[];
  private readonly namedFolders: readonly string[];
  private readonly springNames: readonly string[];

  constructor(
    private readonly launch: Launch,
    named: readonly string[],
  ) {
    const resolver = new Resolver(launch);
    const springLocations = (given: readonly string[] | undefined): string[] | undefined =>
      given
        ?.filter((location) => !/^(optional:)?classpath:/.test(location))
        .map((location) => ({ location, path: pathOf(location.replace(/^optional:/, '')) }))
        .filter(({ location, path }) => !location.startsWith('optional:') || kindOf(path) !== undefined)
        .map(({ path }) => path)
        .reverse();
    const main = named.length > 0 ? named.toReversed() : springLocations(resolver.value(files.locations));
    const more = springLocations(resolver.value(files.moreLocations)) ?? [];
    const absent = [...more, ...(main ?? [])].find((path) => kindOf(path) === undefined);
    if (absent !== undefined) throw new ConfigError(`Cannot read ${absent}: there is no such file or folder`);
    this.locations = [...more, ...(main ?? USUAL_FOLDERS.filter((folder) => kindOf(folder) === 'folder'))];
    this.springNames = resolver.value(files.springNames).toReversed();
    this.namedFolders = named.filter((path) => kindOf(path) === 'folder');
  }

  async read(): Promise<Source[]> {
    const main = await this.readWithProfiles();
    const registryFile = this.findRegistryFile(main);
    const ofRegistry = registryFile === undefined ? [] : await this.documentsOf(registryFile);
    const storeFile = this.findStoreFile([...main, ...ofRegistry]);
    const ofStore = storeFile === undefined ? [] : await this.documentsOf(storeFile);
    const isRead = (folder: string): boolean => this.paths.some((path) => resolve(dirname(path)) === resolve(folder));
    const empty = this.namedFolders.find((folder) => !isRead(folder));
    if (empty !== undefined) throw new ConfigError(`${empty} holds no application.yml, registry.conf or file.conf`);
    return [...main, ...ofStore, ...ofRegistry];
  }

  private resolver(sources: readonly Source[]): Resolver {
    return new Resolver(this.launch, sources);
  }

  private async documentsOf(path: string): Promise<Source[]> {
    if (this.paths.some((other) => resolve(other) === resolve(path))) return [];
    this.paths.push(path);
    const documents = await parseDocuments(formatOf(path), readText(path), path, this.launch.variable);
    if (documents.flat().every(({ value }) => value === '')) this.emptyPaths.push(path);
    const style = isSpringFile(path, documents.flat()) ? 'spring' : 'plain';
    return documents
      .map(
        (entries) => new Source({ kind: 'file', style }, style === 'spring' ? entries.map(withPortInPlace) : entries),
      )
      .reverse();
  }

  /** `suffix` is empty, or `-` and a profile. */
  private async readLocations(suffix: string): Promise<Source[]> {
    const paths = this.locations.flatMap((location) =>
      kindOf(location) === 'folder'
        ? this.springNames.flatMap((name) => SPRING_ENDINGS.map((ending) => join(location, name + suffix + ending)))
        : [location.slice(0, location.length - extname(location).length) + suffix + extname(location)],
    );
    const sources: Source[] = [];
    for (const path of paths.filter(isFile)) sources.push(...(await this.documentsOf(path)));
    return sources;
  }

  private async readWithProfiles(): Promise<Source[]> {
    let sources = await this.readLocations('');
    const common = sources.filter((source) => conditionOf(source) === undefined);
    const resolver = this.resolver(common);
    const named = [...(resolver.value(files.moreProfiles) ?? []), ...(resolver.value(files.profiles) ?? [])];
    const profiles = named.length > 0 ? named : [resolver.entry('spring.profiles.default')?.value ?? 'default'];
    for (const profile of profiles) sources = [...(await this.readLocations(`-${profile}`)), ...sources];
    const passedOver = sources.filter((source) => !appliesTo(source, profiles));
    sources = sources.filter((source) => !passedOver.includes(source));
    if (sources.length === common.length) this.ofOtherProfiles.push(...passedOver, ...(await this.readProfileFiles()));
    refuseUnsupportedSpring([...this.launch.sources, ...sources]);
    return sources;
  }

  /** Every `application-<profile>.*` beside the files that were read. None is in use, so a bad one is passed over. */
  private async readProfileFiles(): Promise<Source[]> {
    const isOfProfile = (file: string): boolean =>
      SPRING_ENDINGS.includes(extname(file)) && this.springNames.some((name) => file.startsWith(`${name}-`));
    const read = async (path: string): Promise<Entry[][]> =>
      parseDocuments(formatOf(path), readText(path), path, this.launch.variable);
    const documents: Entry[][] = [];
    for (const folder of new Set(this.paths.map(dirname))) {
      for (const file of (await readdir(folder).catch(() => [])).filter(isOfProfile)) {
        documents.push(...(await read(join(folder, file)).catch(() => [])));
      }
    }
    return documents.map((entries) => new Source({ kind: 'file', style: 'spring' }, entries));
  }

  /** As Seata does: the name as it is, then with each ending. */
  private findByName(name: string, folders: readonly string[]): string | undefined {
    const path = pathOf(name);
    const names = [...(extname(path) === '' ? [] : [path]), ...SEATA_ENDINGS.map((ending) => path + ending)];
    const places = isAbsolute(path) ? [''] : path === name ? folders : ['.', ...folders];
    return places.flatMap((folder) => names.map((file) => join(folder, file))).find(isFile);
  }

  /** Next to a file that was named, only a file that the settings ask for is looked for. */
  private folders(isAskedFor: boolean): string[] {
    const folders = this.locations.flatMap((location) => {
      if (kindOf(location) === 'folder') return [location];
      return isAskedFor ? [dirname(location)] : [];
    });
    return isAskedFor ? [...folders, '.'] : folders;
  }

  private findRegistryFile(sources: readonly Source[]): string | undefined {
    const resolver = this.resolver(sources);
    const [base, suffix] = [resolver.resolve(files.registryName), resolver.resolve(files.environment)];
    const asker = suffix.entry ?? base.entry;
    const name = suffix.value === undefined ? base.value : `${base.value}-${suffix.value}`;
    const folders = this.folders(asker !== undefined);
    const path = this.findByName(name, folders);
    if (path !== undefined || asker === undefined) return path;
    // From 1.5 Seata starts without the file, and deployments keep the variable from earlier times.
    const isNeeded = sources.length === 0 && (base.entry !== undefined || this.findByName(base.value, folders));
    if (isNeeded) throw new ConfigError(`${asker.origin}: there is no ${pathOf(name)}.conf, .properties or .yml`);
    this.notices.push(absentFile(name, asker));
    return undefined;
  }

  private findStoreFile(sources: readonly Source[]): string | undefined {
    const resolver = this.resolver(sources);
    if (usesCentre(resolver)) return undefined;
    const { value: name, entry } = resolver.resolve(files.fileName);
    const hasRegistryFile = this.paths.some((path) => basename(path).startsWith('registry'));
    const path = this.findByName(name, this.folders(entry !== undefined || hasRegistryFile));
    if (path !== undefined || entry === undefined) return path;
    // Under its usual name, Seata falls back on the copy in its jar, which holds only defaults.
    if (name !== files.fileName.default) throw new ConfigError(`${placeOf(entry)}: there is no ${pathOf(name)}`);
    this.notices.push(absentFile(name, entry));
    return undefined;
  }
}

export const usesCentre = (resolver: Resolver): boolean =>
  !/^(file)?$/i.test(resolver.entry('config.type')?.value.trim() ?? '');
