import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { responseOn } from "./open-sockets.js";

const MAX_WAITING = 64;
const waiting = new WeakMap<Socket, number>();

/**
 * Holds a pipelined request until those before it are answered. Node would let one connection start any number
 * at once, and never reports the end of those that are still queued when it closes.
 */
export function awaitTurn({ socket }: IncomingMessage, outgoing: ServerResponse, serve: () => void): void {
  const count = (change: number) => waiting.set(socket, (waiting.get(socket) ?? 0) + change);
  if ((waiting.get(socket) ?? 0) >= MAX_WAITING) return void socket.destroy();

  count(1);
  outgoing.once("socket", () => {
    count(-1);
    // Node is still handing the socket over.
    process.nextTick(() => socket.destroyed || serve());
  });
}

/**
 * Holds a handshake until the requests before it are answered, which Node leaves to whoever takes the socket. Its
 * client may well have read them all: under TLS, Node learns late that a write is done.
 */
export function awaitHandshakeTurn(socket: Socket, serve: () => void): void {
  // RFC 6455 has a client send no more until it is answered.
  const drop = () => socket.destroy();

  function look(): void {
    if (!socket.writable) return;

    const earlier = responseOn(socket);
    // Its other listeners come first, as they clear what was set on the socket for it.
    if (earlier) return void earlier.once("close", () => process.nextTick(look));

    socket.pause().off("data", drop).off("end", drop);
    serve();
  }

  socket.on("data", drop).on("end", drop);
  // Node's parser may have stopped the reading, without the stream's knowledge.
  socket._read(0);
  look();
}

/**
 * When a request comes while a write waits, Node stops reading and pauses its parser. TLS still hands over the records
 * that it has read, for which a paused parser fails the connection with HPE_PAUSED. To stop reading is enough.
 */
export function keepParsing(socket: Socket): void {
  const parser: unknown = Reflect.get(socket, "parser");
  if (parser instanceof Object) Reflect.set(parser, "pause", stayUnpaused);
}

function stayUnpaused(): void {}
