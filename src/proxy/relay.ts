import { pipeline, type Writable } from "node:stream";
import { withCors } from "../pipeline/cors.js";
import type { Allowed } from "../pipeline/decide.js";
import { ServerResponse } from "../pipeline/node-http.js";
import { inBatch } from "./batch.js";
import { isBorrowed, Lease, owned } from "./buffers.js";
import type { Channel } from "./channel.js";
import { amendedHeaders, type ResponseHead } from "./headers.js";

const SHORT_BYTES = 1024;
/** From here, one write may fill a socket's queue. */
const LONG_BYTES = 2 ** 14;

/** Writes an upstream's answer to the client, as fast as the client reads. */
export class Relay {
  /** Whether the whole answer is here. */
  ended = false;
  private readonly sink: Writable;
  private remaining = Number.POSITIVE_INFINITY;

  constructor(
    private readonly channel: Channel,
    status: number,
    head: ResponseHead,
    allowed: Allowed,
    private readonly resume: () => void,
    private readonly idleTimeout: number,
  ) {
    const { route, call, filter } = allowed;
    const filtered = filter?.(status, head.headers);
    const headers = amendedHeaders(filtered ? [...filtered.headers] : head.headers, allowed);
    const outgoing = channel.writeHead(
      status,
      route.cors ? withCors(headers, route.cors, call.request) : headers,
    );

    // The client may still be sending, and the two may now pause for as long as any stream.
    if (head.length === undefined) channel.limitSilence(idleTimeout);

    this.sink = filtered?.body ?? outgoing;
    if (filtered?.body) pipeline(filtered.body, outgoing, () => {});
    else this.remaining = head.length ?? this.remaining;

    // These may state the length of a body that they never have, which undici takes for a broken answer.
    if (status === 204 || status === 304) this.end();
    // Sends the head of a stream at once.
    else if (head.length === undefined) channel.flushHead();
  }

  /** The chunk may be borrowed. False asks the upstream to wait for `resume`. */
  write(chunk: Buffer): boolean {
    if (this.ended) return true;

    this.remaining -= chunk.length;
    if (this.remaining === 0 && chunk.length <= SHORT_BYTES) {
      // As text, a short body is joined to the head, and the two leave as one piece.
      this.end(chunk.toString("latin1"));
      return true;
    }

    const hasRoom = this.pass(chunk);
    if (this.remaining === 0) {
      this.ended = true;
      this.sink.end();
    }
    if (hasRoom || this.ended) return true;

    // undici's own timeout rests while it is paused, so a client that stops reading needs one.
    this.channel.limitSilence(this.idleTimeout);
    this.sink.once("drain", this.resume);
    return false;
  }

  private pass(chunk: Buffer): boolean {
    const { sink } = this;
    // Only on an HTTP/1 response does a write's callback say that nobody needs the bytes any more.
    if (!(sink instanceof ServerResponse && isBorrowed(chunk))) return sink.write(owned(chunk));
    if (chunk.length <= SHORT_BYTES) return sink.write(chunk.toString("latin1"), "latin1");

    const { bytes, release } = new Lease(chunk);
    const { socket } = sink;
    if (chunk.length < LONG_BYTES || this.remaining === 0 || !socket) return sink.write(bytes, release);

    // Node would hold it back until the next tick, and meanwhile call the client slow. Not the response's own cork:
    // under that, Node 24 reports room whatever the socket's backlog.
    socket.cork();
    const fits = sink.write(bytes, release);
    socket.uncork();
    return fits || (sink.writableLength === 0 && !socket.destroyed);
  }

  end(last = ""): void {
    if (this.ended) return;
    this.ended = true;
    inBatch(() => this.sink.end(last, "latin1"));
  }
}
