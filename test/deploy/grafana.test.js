import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { freePort, run } from '#bench/rig/programs.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';

const { panels, templating } = JSON.parse(readFileSync(join(ROOT, 'deploy/grafana/verdict.json'), 'utf8'));
const targets = panels.flatMap(({ targets }) => targets);
/** Prometheus adds these to every series. */
const SCRAPE_LABELS = ['job', 'instance'];

const labelsIn = (text) => [...text.matchAll(/(\w+)=~?"([^"]*)"/g)].map(([, name, value]) => [name, value]);

test("the dashboard's queries name series, labels and values that a node serves", async (t) => {
  const port = await freePort();
  await verdictFor(t, { 'metrics.enabled': true, 'metrics.exporterPrometheusPort': port });
  const scrape = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const series = [...scrape.matchAll(/^(\w+)(\{.*\})? /gm)].map(([, name, labels = '']) => ({
    name,
    labels: new Map(labelsIn(labels)),
  }));
  assert.ok(targets.length > 15);
  for (const { expr, legendFormat } of targets) {
    const selectors = [...expr.matchAll(/(\w+)\{(.*?)\}/g)];
    assert.equal(selectors.length, expr.match(/\b(verdict|process)_/g).length, expr);
    const shown = [...`${expr}${legendFormat}`.matchAll(/by \((.*?)\)|\{\{(\w+)\}\}/g)].flatMap(([, by, legend]) =>
      (by ?? legend).split(', '),
    );
    for (const [, name, matchers] of selectors) {
      const served = series.filter((one) => one.name === name);
      assert.ok(served.length > 0, `there is no ${name}`);
      for (const label of shown)
        assert.ok(SCRAPE_LABELS.includes(label) || served[0].labels.has(label), `${name} has no ${label}`);
      for (const [label, pattern] of labelsIn(matchers).filter(([label]) => !SCRAPE_LABELS.includes(label))) {
        assert.ok(
          served.some(({ labels }) => new RegExp(`^(${pattern})$`).test(labels.get(label))),
          `${name} has no ${label} ${pattern}`,
        );
      }
    }
  }
  for (const { query } of templating.list.filter(({ type }) => type === 'query')) {
    assert.ok(
      series.some(({ name }) => name === /^label_values\((\w+)/.exec(query)[1]),
      query,
    );
  }
});

test('Prometheus can parse each of them', { skip: missing('promtool') }, async () => {
  const rules = targets.map(({ expr }, at) => ({
    record: `query${at}`,
    expr: expr.replaceAll('$__rate_interval', '1m'),
  }));
  const path = join(scratchFolder('rules'), 'rules.yml');
  writeFileSync(path, JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
  assert.match(await run('promtool', ['check', 'rules', path]), new RegExp(`SUCCESS: ${rules.length} rules`));
});
