import { type Document, isAlias, isMap, isScalar, isSeq, LineCounter, type Node, parseAllDocuments } from 'yaml';
import type { Entry } from '../entry.js';
import { ConfigError } from '../setting.js';

/** Aliases can multiply a small file, or lead in a circle. */
const NODES_MAX = 100_000;
const DEPTH_MAX = 50;

const QUOTE_IT = 'Put a value in quotes if it starts with a symbol.';
/** In our words where the library's would repeat the value, which may be a password, or would not say what to do. */
const CAUSES: Readonly<Record<string, string>> = {
  TAB_AS_INDENT: 'YAML is indented with spaces, not tabs',
  DUPLICATE_KEY: 'this key is given twice in its section',
  BLOCK_AS_IMPLICIT_KEY: 'the next line is indented too far, or a value that holds ": " needs quotes',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon',
  BAD_DQ_ESCAPE: 'a backslash between double quotes starts an escape. Use single quotes.',
  TAG_RESOLVE_FAILED: `"!" starts a YAML tag. ${QUOTE_IT}`,
  UNEXPECTED_TOKEN: `this is not valid YAML. Check the indentation. ${QUOTE_IT}`,
  BAD_SCALAR_START: `this is not valid YAML. ${QUOTE_IT}`,
};

function entriesOf(document: Document.Parsed, originAt: (offset: number) => string): Entry[] {
  const entries: Entry[] = [];
  let visited = 0;
  const originOf = (node: unknown): string => originAt((node as Node | null)?.range?.[0] ?? 0);

  function follow(node: unknown): unknown {
    if (!isAlias(node)) return node;
    const target = node.resolve(document);
    if (target === undefined) throw new ConfigError(`${originOf(node)}: "*" starts a YAML alias. ${QUOTE_IT}`);
    return target;
  }

  function textOf(node: unknown): string {
    if (!isScalar(node)) return '';
    if (node.type !== 'PLAIN') return String(node.value);
    if (node.anchor && !node.source) throw new ConfigError(`${originOf(node)}: "&" starts a YAML anchor. ${QUOTE_IT}`);
    return /^(~|null|Null|NULL)$/.test(node.source ?? '') ? '' : (node.source ?? '').trim();
  }

  function visit(given: unknown, key: string, origin: string, depth: number): void {
    if (++visited > NODES_MAX || depth > DEPTH_MAX) throw new ConfigError(`${origin}: too much is nested here`);
    const node = follow(given);
    if (isMap(node)) {
      const isMerge = (pair: { key: unknown }): boolean => textOf(pair.key) === '<<';
      // Later entries win, so what is merged in goes first, and the first of several last.
      for (const { value } of node.items.filter(isMerge)) {
        for (const merged of isSeq(value) ? value.items.toReversed() : [value]) visit(merged, key, origin, depth + 1);
      }
      for (const pair of node.items.filter((item) => !isMerge(item))) {
        const name = textOf(pair.key);
        visit(pair.value, key === '' ? name : `${key}.${name}`, originOf(pair.key), depth + 1);
      }
    } else if (!isSeq(node)) {
      entries.push({ key, value: textOf(node), origin });
    } else if (node.items.every((item) => isScalar(follow(item)))) {
      entries.push({ key, value: node.items.map((item) => textOf(follow(item))).join(','), origin });
    } else {
      for (const [index, item] of node.items.entries()) visit(item, `${key}[${index}]`, originOf(item), depth + 1);
    }
  }

  const { contents } = document;
  if (isMap(contents)) visit(contents, '', originOf(contents), 0);
  else if (isSeq(contents) || textOf(contents) !== '') {
    throw new ConfigError(`${originOf(contents)}: ${CAUSES.MULTILINE_IMPLICIT_KEY}`);
  }
  return entries;
}

/** One list for each document. Values keep their spelling: `012345` is not a number until a setting says so. */
export function parseYaml(text: string, name: string): Entry[][] {
  const lineCounter = new LineCounter();
  const originAt = (offset: number): string => `${name}:${lineCounter.linePos(offset).line}`;
  // Text copied from a web page has no-break spaces in its indentation, after its colons and before its comments.
  const spaced = text.replace(/^[ \u00a0]+|:\u00a0|\u00a0#/gm, (found) => found.replaceAll('\u00a0', ' '));
  return parseAllDocuments(spaced, { lineCounter, prettyErrors: false }).map((document) => {
    const problem = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
    if (problem) throw new ConfigError(`${originAt(problem.pos[0])}: ${CAUSES[problem.code] ?? problem.message}`);
    return entriesOf(document, originAt);
  });
}
