// Redis runs one text at a time and has no `require`. This joins a file of lua/ with the modules that it requires.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

const REQUIRE = /require\('([\w-]+)'\)/g;

const variableOf = (module: string): string => `module_${module.replaceAll('-', '_')}`;

export function loadScript(name: string): Script {
  const modules = new Map<string, string>();

  function textOf(file: string): string {
    const text = readFileSync(new URL(`lua/${file}.lua`, import.meta.url), 'utf8');
    return text.replace(REQUIRE, (_, module: string) => {
      if (!modules.has(module)) modules.set(module, textOf(module));
      return variableOf(module);
    });
  }

  const main = textOf(name);
  const definitions = Array.from(
    modules,
    ([module, text]) => `local ${variableOf(module)} = (function()\n${text}end)()\n`,
  );
  const source = definitions.join('') + main;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
