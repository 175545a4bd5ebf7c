// Every fault, and the highest rate at which a run may have it.

/** The chance at each opportunity: a message, a call, a disk operation and so on. */
export const CHANCE_FAULTS = {
  any: {
    'a lost message': 0.03,
    'a late message': 0.05,
    'a repeated message': 0.1,
    'a silent RM': 0.1,
    'a slow RM': 0.2,
    'an RM that fails': 0.5,
    'an RM instance that keeps failing': 0.6,
    'an RM that fails for good': 0.1,
    'an RM that answers the other decision': 0.05,
    'a slow XA prepare': 0.5,
    'an XA prepare that fails': 0.2,
    'a saga that never recovers': 0.4,
    'a saga that is set back': 0.8,
    'an operator steps in': 0.3,
    'a crash in a flush': 0.01,
    'a crash in recovery': 0.04,
  },
  file: {
    'a crash in compaction': 0.06,
    'a slow disk': 0.03,
    'a failed write': 0.01,
    'a failed sync': 0.02,
    'a failed folder change': 0.02,
  },
  shared: {
    'a slow store': 0.01,
    'a batch with an unknown result': 0.1,
    'a failed operation that did nothing': 0.05,
    'a failed operation that took effect': 0.05,
    'a failed operation that takes effect later': 0.03,
  },
};

function during(world, durationMs, target, field) {
  target[field] = true;
  world.scheduler.after(durationMs, () => {
    target[field] = false;
  });
}

const jump = (world, machine, sign) => {
  machine.skewMs += sign * world.random.below(world.random.pick([100, 5000, 30_000]));
};

/** These strike at random times. Each is given a machine and a duration, which it may ignore. */
export const TIMED_FAULTS = {
  any: {
    'a crash at any time': (world, machine) => machine.crash(world.random.pick(world.plan.crashes)),
    'a restart': (_, machine) => machine.shutDown(),
    'a frozen process': (_, machine, durationMs) => machine.clock?.freeze(durationMs),
    'a clock jumps forward': (world, machine) => jump(world, machine, 1),
    'a clock jumps back': (world, machine) => jump(world, machine, -1),
    'a cut connection': ({ random, instances }, machine, durationMs) =>
      random
        .pick(instances)
        .links.get(machine)
        ?.close(random.pick([0, durationMs])),
    'an RM comes back elsewhere': ({ random, instances }, _, durationMs) =>
      random.pick(instances).restart(durationMs, random.pick([0, 15_000])),
  },
  file: {
    'a full disk': (world, machine, durationMs) => during(world, durationMs, machine.drive, 'isFull'),
  },
  shared: {
    'the store is down': (world, _, durationMs) => during(world, durationMs, world.sharedStore, 'isDown'),
    'a node is cut off from the store': (world, machine, durationMs) => during(world, durationMs, machine, 'isCutOff'),
  },
};

export const FAULT_MS_MAX = 15_000;

export function scheduleFaults(world) {
  const { random, plan, scheduler } = world;
  for (const [name, strike] of plan.timedFaults) {
    for (let count = 1 + random.below(3); count > 0; count--) {
      scheduler.after(random.below(plan.durationMs), () => {
        if (world.isCalm) return;
        const [machine, durationMs] = [random.pick(world.machines), random.below(random.pick([500, FAULT_MS_MAX]))];
        world.note(name, `${machine.name}, ${durationMs} ms`);
        strike(world, machine, durationMs);
      });
    }
  }
  if (plan.kind !== 'takeover') return;
  // In the midst of its work, and for good.
  let decisions = 1 + random.below(8);
  world.onDecision = ({ machine, clock }) => {
    if (--decisions !== 0) return;
    clock.after(random.below(random.pick([4, 3000])), () => {
      if (world.isCalm) return;
      machine.isRetired = true;
      world.retiredAtMs = scheduler.nowMs;
      world.note('a node dies for good', machine.name);
      machine.crash('a kill');
    });
  };
}
