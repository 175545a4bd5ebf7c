/**
 * Finds, in logarithmic time, the item with the greatest `rankOf` among those whose `keyOf` is below a limit,
 * leaving out those of one owner.
 */
export function greatestBelow(items, keyOf, rankOf, ownerOf) {
  const sorted = items.toSorted((a, b) => keyOf(a) - keyOf(b));
  // For each prefix: its greatest item, and its greatest of another owner.
  const leaders = [];
  let [first, second] = [];
  for (const item of sorted) {
    if (first === undefined || rankOf(item) > rankOf(first)) {
      if (first !== undefined && ownerOf(first) !== ownerOf(item)) second = first;
      first = item;
    } else if (ownerOf(item) !== ownerOf(first) && (second === undefined || rankOf(item) > rankOf(second))) {
      second = item;
    }
    leaders.push([first, second]);
  }
  return (limit, exceptOwner) => {
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (keyOf(sorted[middle]) < limit) low = middle + 1;
      else high = middle;
    }
    return leaders[low - 1]?.find((item) => item !== undefined && ownerOf(item) !== exceptOwner);
  };
}
