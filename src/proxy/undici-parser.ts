/** All that reaches into undici's parser. The tests of early answers and of answers staying apart hold an upgrade to it. */
import { createRequire } from "node:module";
import type { OnReadOpts, Socket } from "node:net";
import { owned, readBuffer } from "./buffers.js";

const { kParser }: { kParser: symbol } = createRequire(import.meta.url)("undici/lib/core/symbols.js");

interface Parser {
  /** The names and values of a head that is not yet whole, as parts of the chunks that they came in. */
  headers: Buffer[];
  readonly paused: boolean;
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

export function adaptParser(socket: Socket): void {
  const parser = parserOf(socket);
  if (!parser) return;

  // undici reads on, and so ends the pause, when its handler asks for more. A tunnel does the same.
  const { unshift } = socket;
  socket.unshift = (rest: Buffer) => unshift.call(socket.pause(), owned(rest));

  // RFC 9110, section 15.2, has a client take any 1xx, asked for or not. undici hangs up on a 100, and has no option
  // against it, so it is told that it was a 102.
  const { onHeadersComplete } = parser;
  parser.onHeadersComplete = (status, upgrade, keepAlive) =>
    onHeadersComplete.call(parser, status === 100 ? 102 : status, upgrade, keepAlive);
}
