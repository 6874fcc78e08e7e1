/** All that reaches into undici's parser. Run test/e2e/proxy/ with each new version of undici. */
import { createRequire } from "node:module";
import type { OnReadOpts, Socket } from "node:net";
import { owned, readBuffer } from "./buffers.js";

const { kParser }: { kParser: symbol } = createRequire(import.meta.url)("undici/lib/core/symbols.js");

/** Node's own timer has no `clear`. undici's has. */
interface Timer {
  refresh(): void;
  clear?(): void;
}

interface Parser {
  /** The names and values of a head that is not yet whole, as parts of the chunks that they came in. */
  headers: Buffer[];
  readonly paused: boolean;
  timeout: Timer | null;
  timeoutValue: number | null;
  setTimeout(delay: number, type: number): void;
  execute(chunk: Buffer): void;
  onHeadersComplete(status: number, upgrade: boolean, keepAlive: boolean): number;
}

/** None once the socket has become a tunnel. */
function parserOf(socket: Socket): Parser | undefined {
  return Reflect.get(socket, kParser) ?? undefined;
}

/**
 * Has the parser work on each read where it lies, so that a handler's chunks may be borrowed. The parser itself keeps
 * parts of a chunk in two places, its unfinished head and what it puts back into the socket, and both get copies.
 */
export const parseInPlace: OnReadOpts = {
  buffer: readBuffer,

  callback(this: Socket, length) {
    const chunk = readBuffer.subarray(0, length);
    const parser = parserOf(this);
    if (!parser || parser.paused || this.readableLength > 0) return this.push(owned(chunk));

    parser.execute(chunk);
    if (parser.headers.length > 0) parser.headers = parser.headers.map(owned);
    return true;
  },
};

/**
 * undici makes a timer for each answer's head and another for its body, and lists both for half a second. That is long
 * enough to reach the old generation, which they fill. So a connection keeps its two, and starts them again.
 */
function reuseTimers(parser: Parser): void {
  const { setTimeout: setAnew } = parser;
  const byType = new Map<number, { delay: number; timer: Timer }>();

  parser.setTimeout = (delay, type) => {
    // A timer that has fired is off undici's list. If it were cleared there, it could never be started again.
    if (parser.timeout?.clear) parser.timeout.refresh();
    // No delay ends the running timer, and starts none.
    setAnew.call(parser, 0, type);

    const kept = byType.get(type);
    if (kept?.delay === delay) {
      parser.timeout = kept.timer;
      parser.timeoutValue = delay;
      kept.timer.refresh();
    } else {
      setAnew.call(parser, delay, type);
      if (parser.timeout?.clear) byType.set(type, { delay, timer: parser.timeout });
    }
  };
}

export function adaptParser(socket: Socket): void {
  const parser = parserOf(socket);
  if (!parser) return;

  reuseTimers(parser);

  // Only a pause stops the reads. It ends when undici's handler, or a tunnel, asks for more.
  const { unshift } = socket;
  socket.unshift = (rest: Buffer) => unshift.call(socket.pause(), owned(rest));

  // RFC 9110, section 15.2, has a client take any 1xx, asked for or not. undici hangs up on a 100, and has no option
  // against it, so it is told that it was a 102.
  const { onHeadersComplete } = parser;
  parser.onHeadersComplete = (status, upgrade, keepAlive) =>
    onHeadersComplete.call(parser, status === 100 ? 102 : status, upgrade, keepAlive);
}
