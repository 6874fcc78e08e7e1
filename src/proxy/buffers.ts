/**
 * Memory for bodies on their way through. Node would allocate some for each read, outside the heap, and V8 answers
 * that with one major collection after another. Whatever is used again could give one caller another's bytes, so
 * each buffer has one owner at a time.
 */

const READ_BYTES = 2 ** 17;
const SMALLEST_BYTES = 2 ** 11;
const MAX_SPARE_BYTES = 2 ** 23;

/** Every HTTP/1 upstream is read into this. A chunk of it is borrowed: it holds only until the read's handler returns. */
export const readBuffer = Buffer.allocUnsafeSlow(READ_BYTES);

export function isBorrowed(chunk: Buffer): boolean {
  return chunk.buffer === readBuffer.buffer;
}

/** The same bytes, to keep. Not from Node's pool, where a few bytes would keep 8 KiB alive. */
export function owned(chunk: Buffer): Buffer {
  if (!isBorrowed(chunk)) return chunk;

  const copy = Buffer.allocUnsafeSlow(chunk.length);
  copy.set(chunk);
  return copy;
}

/** By the power of two that is their size. */
const spares: Buffer[][] = Array.from({ length: 32 }, () => []);
let spareBytes = 0;

/** A copy of a chunk in a spare buffer, of the next power of two. One that is never given back is collected. */
export class Lease {
  readonly bytes: Buffer;
  private buffer: Buffer | undefined;
  private readonly shelf: Buffer[] | undefined;

  constructor(chunk: Buffer) {
    const power = 32 - Math.clz32(Math.max(chunk.length, SMALLEST_BYTES) - 1);
    this.shelf = spares[power];

    const spare = this.shelf?.pop();
    if (spare) spareBytes -= spare.length;

    this.buffer = spare ?? Buffer.allocUnsafeSlow(2 ** power);
    this.buffer.set(chunk);
    this.bytes = this.buffer.subarray(0, chunk.length);
  }

  /** For the callback of a write to a socket. After a failure, nobody can say who still reads the bytes. */
  readonly release = (failure?: Error | null): void => {
    const { buffer } = this;
    this.buffer = undefined;
    if (!buffer || failure || spareBytes + buffer.length > MAX_SPARE_BYTES) return;

    spareBytes += buffer.length;
    this.shelf?.push(buffer);
  };
}

/** Frees a buffer's memory at once. Node 20 has no way to, and leaves it to the collector. */
const transfer: ((this: ArrayBufferLike, length: 0) => void) | undefined = Reflect.get(
  ArrayBuffer.prototype,
  "transfer",
);
const disposables = new WeakSet<Buffer>();

/** Marks a chunk of an upload that nobody will read once it is written. Node allocated it, so no pool can have it. */
export function disposable(chunk: Buffer): Buffer {
  const isWorthIt = chunk.length >= SMALLEST_BYTES && chunk.length === chunk.buffer.byteLength;
  if (transfer && isWorthIt) disposables.add(chunk);
  return chunk;
}

/** For a chunk that a socket has written. */
export function dispose(chunk: Buffer | string): void {
  if (typeof chunk === "string" || !disposables.delete(chunk)) return;

  try {
    transfer?.call(chunk.buffer, 0);
  } catch {
    // Node may forbid it, and then the collector does it.
  }
}
