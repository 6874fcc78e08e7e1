import type { IncomingHttpHeaders, ServerHttp2Stream } from "node:http2";
import type { Socket } from "node:net";
import { type Duplex, PassThrough, type Readable, Writable } from "node:stream";
import type { Settings } from "../../options/settings.js";
import type { Denial } from "../../pipeline/denial.js";
import type { HeaderList } from "../../pipeline/headers.js";
import type { Reply } from "../../pipeline/reply.js";
import type { Arrival, Body } from "../../pipeline/request.js";
import { type Channel, LINGER_MS } from "../../proxy/channel.js";
import { fieldsOf } from "../../proxy/http2/fields.js";
import { lengthObjection } from "../framing.js";
import { tlsPeerOn } from "../tls.js";
import { requestIn } from "./fields.js";

const CUT = new Error("The answer is not whole");
const WITHOUT_BODY = new Set([204, 205, 304]);

const nowhere = () => new Writable({ write: (_chunk, _encoding, done) => done() });

/** A request on an HTTP/2 stream. Nothing here touches the connection, which other requests share. */
export class Http2Channel implements Channel {
  readonly protocol = "2";
  headersSent = false;
  statusCode = 200;
  /** Before the request had ended. The client may then end it by a reset that names no error, which Node does not show. */
  wasAnsweredEarly = false;
  private body: PassThrough | undefined;
  private trailers: HeaderList = [];
  private giveUp: (() => void) | undefined;
  private end: (() => void) | undefined;
  /** How long the client may leave the answer unread. */
  private patience: number;
  /** What it had yet to take when last looked at, and since when. */
  private unread: { bytes: number; since: number } | undefined;

  constructor(
    private readonly stream: ServerHttp2Stream,
    readonly headers: IncomingHttpHeaders,
    private readonly rawHeaders: HeaderList,
    readonly socket: Socket,
    private readonly limits: Settings["limits"],
  ) {
    this.patience = limits.keepAlive;
  }

  get method(): string {
    return this.headers[":method"] ?? "";
  }

  private get isGone(): boolean {
    return this.stream.closed || this.stream.destroyed;
  }

  open(begin: () => void, end: () => void): void {
    const finish = () => this.finish();
    this.end = end;

    this.stream
      .on("drain", () => {
        this.unread = undefined;
      })
      .on("aborted", finish)
      .on("close", finish)
      // Node ends its side of a HEAD request before anything is sent.
      .on("finish", () => this.headersSent && finish())
      .on("timeout", () => (this.giveUp && !this.stream.readableEnded ? this.giveUp() : this.cut()));
    begin();
  }

  private finish(): void {
    const { stream, end } = this;
    if (end === undefined) return;

    this.end = undefined;
    this.giveUp = undefined;
    end();

    // Node keeps a stream until all of it has been read.
    stream.unpipe().resume();
    if (this.isGone || stream.endAfterHeaders || stream.readableEnded || stream.state.remoteClose) return;

    this.wasAnsweredEarly = true;
    const timer = setTimeout(() => stream.close(), LINGER_MS).unref();
    stream.once("close", () => clearTimeout(timer));
  }

  arrival(body: Body): Arrival {
    const { socket } = this;

    return {
      ...requestIn(this.headers, this.rawHeaders, this.limits.headerSize),
      body,
      peerAddress: socket.remoteAddress ?? "",
      encrypted: "encrypted" in socket,
      tlsPeer: tlsPeerOn(socket),
    };
  }

  objection(): Denial | undefined {
    return lengthObjection(this.headers["content-length"]);
  }

  /** Node ends a stream that was reset just as one that is whole, so its end is not passed on unseen. */
  get source(): Readable {
    if (this.body) return this.body;

    const body = new PassThrough();
    this.body = body;
    const ended = () => (this.isGone || !this.end ? this.finish() : body.end());

    // An empty body ends without being read.
    if (this.stream.readableEnded) process.nextTick(ended);
    else this.stream.once("end", ended);
    return this.stream.pipe(body, { end: false });
  }

  /** That is a stream's window at most. */
  takeArrived(): Buffer | undefined {
    const { stream } = this;
    if (this.body || this.isGone || !stream.state.remoteClose) return undefined;
    // One that is shorter than it said has ended too, and its reset may be yet to go out.
    if (stream.readableLength < (this.declaredLength ?? 0)) return undefined;
    return stream.read() ?? Buffer.alloc(0);
  }

  get declaredLength(): number | undefined {
    if (this.stream.endAfterHeaders) return 0;

    const length = this.headers["content-length"];
    return length === undefined ? undefined : Number(length);
  }

  invite(): void {
    const waits = this.headers.expect?.toLowerCase() === "100-continue";
    if (waits && !this.isGone && !this.headersSent) this.stream.additionalHeaders({ ":status": 100 });
  }

  beginUpload(silence: number, giveUp: () => void): void {
    this.giveUp = giveUp;
    this.limitSilence(silence);
  }

  get answered(): boolean {
    return this.headersSent && this.stream.writableEnded;
  }

  send({ status, headers, body = "" }: Reply): void {
    if (body.length === 0) this.respond(status, headers, { endStream: true });
    else this.writeHead(status, [...headers, "content-length", String(Buffer.byteLength(body))]).end(body);
  }

  writeHead(status: number, headers: string[], mayHaveTrailers = false): Writable {
    const { stream } = this;
    const endStream = this.method === "HEAD" || WITHOUT_BODY.has(status);
    const waitForTrailers = mayHaveTrailers && !endStream;

    this.respond(status, headers, { endStream, waitForTrailers });
    if (endStream || this.isGone) return nowhere();

    if (waitForTrailers)
      stream.once("wantTrailers", () => this.isGone || stream.sendTrailers(fieldsOf(this.trailers)));
    return stream;
  }

  private respond(
    status: number,
    headers: HeaderList,
    how: { endStream: boolean; waitForTrailers?: boolean },
  ) {
    const { stream } = this;
    if (this.isGone) return;

    const fields = fieldsOf(headers);
    fields[":status"] = status;
    // Clients reset a stream that states a length and ends with none, unless it answers HEAD or is a 304.
    if (status === 204 || status === 205) fields["content-length"] = undefined;

    stream.respond(fields, how);
    this.headersSent = true;
    this.statusCode = status;
    if (this.method === "HEAD") process.nextTick(() => this.finish());
  }

  /** A head is a frame of its own, and never waits. */
  flushHead(): void {}

  addTrailers(trailers: HeaderList): void {
    this.trailers = trailers;
  }

  /** nghttp2 refuses `Upgrade`, so no request comes this far. */
  tunnel(upstream: Duplex): void {
    upstream.destroy();
    this.cut();
  }

  limitSilence(milliseconds: number): void {
    this.patience = milliseconds;
    if (!this.isGone) this.stream.setTimeout(milliseconds);
  }

  /** Node's timeout takes any traffic on the connection for progress, and most answers set none. */
  cutIfUnread(now: number): void {
    const bytes = this.stream.writableLength;

    if (bytes === 0) this.unread = undefined;
    // Node keeps a stream that was reset with no error until its answer is out, which is never.
    else if (this.stream.closed) this.cut();
    else if (bytes !== this.unread?.bytes) this.unread = { bytes, since: now };
    else if (now - this.unread.since >= this.patience) this.cut();
  }

  cut(): void {
    // `close` would first end the body, as if it were whole.
    this.stream.destroy(CUT);
  }
}
