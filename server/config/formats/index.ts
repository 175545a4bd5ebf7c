import { extname } from 'node:path';
import type { Entry } from '../entry.js';
import { ConfigError } from '../setting.js';

export type Format = 'yaml' | 'properties' | 'hocon';

const FORMATS: Readonly<Record<string, Format>> = {
  '.yml': 'yaml',
  '.yaml': 'yaml',
  '.properties': 'properties',
  '.txt': 'properties',
  '.conf': 'hocon',
  '.json': 'hocon',
};

/** By the last ending that names a format, so that `file.conf.example` and `application.yml.bak` are read too. */
export function formatOf(path: string): Format {
  for (let name = path; extname(name) !== ''; name = name.slice(0, -extname(name).length)) {
    const format = FORMATS[extname(name).toLowerCase()];
    if (format !== undefined) return format;
  }
  throw new ConfigError(`Cannot tell the format of ${path}: its name must end in .yml, .properties or .conf`);
}

/** The entries of each document in `text`. A parser is loaded only when there is something for it to read. */
export async function parseDocuments(
  format: Format,
  text: string,
  name: string,
  variable: (name: string) => string | undefined = () => undefined,
): Promise<Entry[][]> {
  if (format === 'yaml') return (await import('./yaml.js')).parseYaml(text, name);
  if (format === 'properties') return (await import('./properties.js')).parseProperties(text, name);
  return [(await import('./hocon.js')).parseHocon(text, name, variable)];
}
