import { PassThrough, type Readable, type TransformOptions } from "node:stream";
import { type Denial, denial, Refusal } from "../pipeline/denial.js";
import type { Body } from "../pipeline/request.js";
import { disposable } from "./buffers.js";
import type { Channel } from "./channel.js";

const EMPTY = Buffer.alloc(0);
const TOO_SLOW = denial("request_timeout", "The body did not arrive in time");
/** Node copies each chunk of an HTTP/1 body for us. One of HTTP/2's is a part of what its session is still reading. */
const MARK_DISPOSABLE: TransformOptions = {
  transform: (chunk, _encoding, done) => done(null, disposable(chunk)),
};

/** A request's body. A client that waits for `100 Continue` gets it only when somebody wants the bytes. */
export class IncomingBody implements Body {
  /** The whole body, once it has been read. */
  kept: Buffer | undefined;
  private reading: Promise<Buffer> | undefined;
  private copy: PassThrough | undefined;
  private stopReading: (() => void) | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly timeout: number,
  ) {
    if (this.declaredLength === 0) this.kept = EMPTY;
  }

  /** Nothing for a body whose length shows only at its end. */
  get declaredLength(): number | undefined {
    return this.channel.declaredLength;
  }

  /** Whether the body of an upload has yet to begin. undici holds the head back until it does. */
  get isAwaited(): boolean {
    return !this.kept && !this.channel.source.readableDidRead && !this.channel.source.readableEnded;
  }

  async read(limit: number): Promise<Buffer> {
    if ((this.declaredLength ?? 0) > limit) throw tooLarge(limit);

    this.reading ??= this.kept ? Promise.resolve(this.kept) : this.collect(limit);
    this.kept = await this.reading;
    if (this.kept.length > limit) throw tooLarge(limit);
    return this.kept;
  }

  /**
   * The body as it arrives, for an upstream. A client that falls silent holds a place there, so it gets only our own
   * patience and, as the silence may be the upstream's doing, the upstream's. A later call gives the same bytes,
   * provided that none has been taken.
   */
  upload(upstream: { timeout: number; idleTimeout: number }, giveUp: (reason: Denial) => void): Readable {
    const { channel, copy } = this;
    if (copy) return this.isAwaited ? this.stream() : copy;

    channel.beginUpload(this.timeout + upstream.timeout, () => giveUp(TOO_SLOW));
    channel.source.once(
      "end",
      () => channel.answered || channel.limitSilence(upstream.timeout + upstream.idleTimeout),
    );
    return this.stream();
  }

  /** If its reader gives up, the connection stays open for an answer. */
  private stream(): Readable {
    const { source } = this.channel;
    if (this.copy) source.unpipe(this.copy);
    else this.channel.invite();

    const copy = source.pipe(new PassThrough(this.channel.protocol === "2" ? undefined : MARK_DISPOSABLE));
    this.copy = copy;
    return copy.once("close", () => this.copy === copy && source.unpipe(copy).resume());
  }

  /** Lets the client finish sending what no upstream will take, so that it gets to read the answer. */
  discard(): void {
    if (!this.reading) this.copy?.destroy();
  }

  /** Called when the client's side has ended, so that nobody waits for the rest. */
  close(): void {
    this.stopReading?.();
  }

  private async collect(limit: number): Promise<Buffer> {
    const source = this.stream();
    const giveUp = () => source.destroy(new Refusal(TOO_SLOW));
    const timer = setTimeout(giveUp, this.timeout);
    this.stopReading = giveUp;

    try {
      const chunks: Buffer[] = [];
      let length = 0;
      for await (const chunk of source) {
        length += chunk.length;
        if (length > limit) throw tooLarge(limit);
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    } finally {
      clearTimeout(timer);
      this.stopReading = undefined;
    }
  }
}

function tooLarge(limit: number): Refusal {
  return new Refusal("body_too_large", `The body is larger than ${limit} bytes`);
}
