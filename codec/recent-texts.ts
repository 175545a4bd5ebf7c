// The short ASCII texts that were read last, each beside its bytes. An xid is read and written a dozen times, and a
// resource's name in every transaction. Converting a text costs several times as much as finding it here.

const SLOTS = 2048;
const [BYTES_MIN, BYTES_MAX] = [4, 128];

const texts = new Array<string>(SLOTS).fill('');
const stored = new Uint8Array(SLOTS * BYTES_MAX);
const storedWords = new DataView(stored.buffer);

/** `digits` is a text's last bytes read as a decimal number, so that xids which are live together get different slots. */
const slotOf = (length: number, digits: number): number => (length * 131 + digits) & (SLOTS - 1);

/** The UTF-8 text in `bytes` from `start` to `end`. */
export function readText(bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  if (length < BYTES_MIN || length > BYTES_MAX) return bytes.toString(undefined, start, end);
  let digits = 0;
  for (let at = end - BYTES_MIN; at < end; at++) digits = digits * 10 + (bytes[at] as number);
  const slot = slotOf(length, digits);
  const known = texts[slot] as string;
  const place = slot * BYTES_MAX;
  if (known.length === length) {
    let same = 0;
    while (same < length && stored[place + same] === bytes[start + same]) same++;
    if (same === length) return known;
  }
  let allBits = 0;
  for (let at = 0; at < length; at++) {
    const byte = bytes[start + at] as number;
    allBits |= byte;
    stored[place + at] = byte;
  }
  const text = bytes.toString(undefined, start, end);
  texts[slot] = allBits < 0x80 ? text : '';
  return text;
}

/** Copies the bytes of `text` if it was read lately, and tells whether it did. It may overwrite three bytes after them. */
export function copyRecentText(text: string, target: DataView, start: number): boolean {
  const { length } = text;
  if (length < BYTES_MIN || length > BYTES_MAX) return false;
  let digits = 0;
  for (let at = length - BYTES_MIN; at < length; at++) digits = digits * 10 + text.charCodeAt(at);
  const slot = slotOf(length, digits);
  if (texts[slot] !== text) return false;
  const place = slot * BYTES_MAX;
  for (let at = 0; at < length; at += 4) target.setInt32(start + at, storedWords.getInt32(place + at, true), true);
  return true;
}
