import { systemClock as clock, type Log } from '../../store/base/runtime.js';
import type { Configuration } from '../config/load.js';
import type { RunningNode } from './node.js';

/** Keeps a copy of the config centre, if there is one, and follows its changes until `stop`. */
export async function followCentre(
  configuration: Configuration,
  { limitRate }: RunningNode,
  log: Log,
): Promise<{ stop(): Promise<void> } | undefined> {
  if (configuration.centre === undefined) return undefined;
  const { openCentre } = await import('../config/centres/index.js');
  const { CentreWatch } = await import('../config/centres/watch.js');
  const opened = await openCentre(configuration.settings.centre);
  const watch = new CentreWatch(configuration, configuration.centre, { ...opened, clock, log, limitRate });
  await watch.start();
  return watch;
}
