import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import type { Route } from './route.js';

/** The console needs no build, so it stays beside the sources; this file runs from dist/server/admin/. */
export const CONSOLE_FOLDER = new URL('../../../server/admin/console/', import.meta.url);

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.json': 'application/json',
  '.svg': 'image/svg+xml',
};

// Trusted types make every sink that parses markup throw, so clients' text cannot become markup even by mistake.
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** One route for each file, so no part of a request ever becomes a path. */
export const consoleRoutes = (): Route[] =>
  readdirSync(CONSOLE_FOLDER)
    .filter((name) => extname(name) in CONTENT_TYPES)
    .map((name) => ({
      methods: ['GET'],
      path: name === 'index.html' ? '/' : `/console/${name}`,
      access: 'open',
      handle: async () => ({
        headers: {
          'content-type': `${CONTENT_TYPES[extname(name)]}; charset=utf-8`,
          'content-security-policy': POLICY,
        },
        body: await readFile(new URL(name, CONSOLE_FOLDER)),
      }),
    }));
