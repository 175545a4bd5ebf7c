/** The first quarter of a run is warm-up: heaps grow to their working size, and remembered outcomes pile up. */
const WARM_UP_SHARE = 0.25;
const GROWTH_MAX = 0.15;

/**
 * Whether a series levels off. It compares peaks, because heaps and logs rise and fall in a saw-tooth: the peak of
 * the second half of what follows the warm-up may pass that of the first by 15%, or by `slack`.
 */
export function judgeLevel(values, slack) {
  const settled = values.slice(Math.floor(values.length * WARM_UP_SHARE));
  const middle = Math.floor(settled.length / 2);
  if (middle < 2) throw new Error(`${values.length} samples are too few to judge`);
  const [early, late] = [settled.slice(0, middle), settled.slice(middle)].map((part) => Math.max(...part));
  return { early, late, levelsOff: late - early <= Math.max(early * GROWTH_MAX, slack) };
}
