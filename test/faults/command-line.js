import { parseArgs } from 'node:util';

/** Reads `--name value` options: some of `choices[name]`, comma-separated, or else a positive number. */
export function readOptions(usage, defaults, choices) {
  const fail = (message) => {
    console.error(`${message}\n\n${usage}`);
    process.exit(1);
  };
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
  let given;
  try {
    given = parseArgs({ options: { ...options, help: { type: 'boolean' } } }).values;
  } catch (error) {
    fail(error.message);
  }
  if (given.help) {
    console.log(usage);
    process.exit(0);
  }
  const read = (name, fallback) => {
    if (given[name] === undefined) return fallback;
    if (!choices[name]) return Number(given[name]) > 0 ? Number(given[name]) : fail(`--${name} needs a number`);
    const unknown = given[name].split(',').find((choice) => !choices[name].includes(choice));
    return unknown === undefined
      ? given[name].split(',')
      : fail(`"${unknown}" is not one of ${choices[name].join(', ')}`);
  };
  return Object.fromEntries(Object.entries(defaults).map(([name, fallback]) => [name, read(name, fallback)]));
}
