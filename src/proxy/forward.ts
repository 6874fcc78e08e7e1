import type { Duplex, Readable } from "node:stream";
import type { Dispatcher } from "undici";
import { isSafeMethod } from "../pipeline/cross-site.js";
import type { Allowed } from "../pipeline/decide.js";
import { because, type Denial, denial, denialFor } from "../pipeline/denial.js";
import { type HeaderList, headerIn } from "../pipeline/headers.js";
import { errorCode, warnSometimes } from "../telemetry/log.js";
import type { Trace, UpstreamSpan } from "../telemetry/trace.js";
import type { IncomingBody } from "./body.js";
import { causeOf, denialCodeOf, needsHttp2 } from "./causes.js";
import type { Channel } from "./channel.js";
import { Unreachable } from "./connector.js";
import { GrpcRelay } from "./grpc/relay.js";
import {
  CANCELLED,
  isGrpcCall,
  isGrpcType,
  statusIn,
  statusOfPlainAnswer,
  UNAUTHENTICATED,
} from "./grpc/status.js";
import { amendedHeaders, responseHead, upstreamHeaders } from "./headers.js";
import { failure, NO_STATUS, REFUSED, SESSION_LOST } from "./http2/errors.js";
import type { Receiver } from "./http2/stream.js";
import type { Instance } from "./instance.js";
import type { LiveStream, LiveStreams } from "./live-streams.js";
import { Relay } from "./relay.js";
import { MAX_KEPT_BYTES, Upload } from "./upload.js";
import type { Upstream } from "./upstream.js";

/** After this long, a request that has found no instance tries no further one. */
const SEARCH_MS = 30_000;
const CONNECTION_LOST = new Set(["UND_ERR_SOCKET", "ECONNRESET", "EPIPE", SESSION_LOST]);
/** How often a request is sent again that an HTTP/2 instance turned down unread. */
const MAX_REFUSALS = 3;
/** Servers take more than gRPC's own types for gRPC, and do not know by which protocol the client came. */
const MAY_BE_GRPC = /application\/grpc/i;

/** The client's side of a request. */
export interface Client {
  readonly channel: Channel;
  readonly body: IncomingBody;
  readonly trace: Trace | undefined;
  grpcStatus: number | undefined;
  deny(reason: Denial): void;
}

/**
 * One allowed request on its way to the upstream. It may ask each instance for a connection, and is served twice at
 * most. undici, or an HTTP/2 stream, calls the `on…` methods.
 */
export class Forwarding implements Dispatcher.DispatchHandler, Receiver {
  private readonly startedAt = performance.now();
  private credentialHeaders: HeaderList;
  /** Counts this request as in flight, until it is closed. */
  private instance: Instance | undefined;
  /** Those that gave it no connection. */
  private missed: Instance[] | undefined;
  private isTrial = false;
  private abort: (() => void) | undefined;
  /** Absent until the answer that the client will get has begun. */
  private relay: Relay | GrpcRelay | undefined;
  /** Only to an HTTP/2 upstream, for a body that is not kept. */
  private upload: Upload | undefined;
  private readonly isGrpc: boolean;
  private refusals = 0;
  private span: UpstreamSpan | undefined;
  private retried = false;
  private closed = false;
  private unwatch: (() => void) | undefined;

  constructor(
    private readonly client: Client,
    private readonly allowed: Allowed,
    private readonly upstream: Upstream,
    private readonly streams: LiveStreams,
  ) {
    this.credentialHeaders = allowed.credentialHeaders;
    this.isGrpc = isGrpcCall(client.channel);
  }

  start(): void {
    const { body, channel } = this.client;
    // Most unary calls have arrived whole by now, and then cost no stream for their one message.
    if (this.isGrpc) body.kept ??= channel.takeArrived?.();
    const wantsBodyKept = !body.kept && this.allowed.route.credential?.rejected;

    if (this.upstream.isFull) {
      this.client.deny(denial("overloaded", "The upstream has too many requests in flight"));
      return;
    }

    if (this.upstream.options.http2) {
      // From now, as a call may carry messages for hours before its answer begins.
      this.watchIfGrpc(this.allowed.call.request.headers.get("content-type"));
    } else if (this.isGrpc) {
      this.blame("no HTTP/2", because("upstream_failed", needsHttp2(this.upstream.name)));
      return;
    }

    this.moveTo(this.upstream.choose());
    if (wantsBodyKept && (body.declaredLength ?? Number.POSITIVE_INFINITY) <= MAX_KEPT_BYTES) {
      this.sendAfter(body.read(MAX_KEPT_BYTES));
    } else {
      this.send();
    }
  }

  /** Called once, when the client's side has ended for any reason. */
  close(): void {
    if (this.isGrpc) this.client.grpcStatus ??= CANCELLED;
    if (this.instance) this.instance.inFlight--;
    this.unwatch?.();
    this.abandon();
    this.client.body.discard();
  }

  /** Nothing more is sent to the upstream, or wanted of it. */
  private abandon(): void {
    this.closed = true;
    this.span?.end();
    this.abort?.();
    this.upload?.commit();
  }

  private moveTo(instance: Instance | undefined): void {
    if (this.instance) this.instance.inFlight--;
    if (instance) instance.inFlight++;
    this.instance = instance;
  }

  private sendAfter(preparation: Promise<unknown>): void {
    preparation.then(() => this.send()).catch((error: unknown) => this.client.deny(denialFor(error)));
  }

  private send(fresh = false): void {
    const { instance } = this;
    if (this.closed || instance === undefined) return;

    const { body } = this.client;
    const { request, path } = this.allowed.call;
    const headers = upstreamHeaders(this.allowed, this.credentialHeaders, this.upstream);
    this.span = this.client.trace?.toUpstream(this.upstream.name, instance.url);

    const { method, query, websocket } = request;
    const isForThirdParty = this.allowed.route.credential?.isForThirdParty;
    const lines = this.span && !isForThirdParty ? this.span.carry(headers) : headers;
    // Only a new connection shows that an instance is back.
    this.isTrial = instance.isDown;

    if (instance.sessions && !websocket) {
      if (!body.kept)
        this.upload ??= new Upload(this.isGrpc ? this.client.channel.source : this.streamedBody());
      const sending = {
        method,
        path: path + query,
        headers: lines,
        body: body.kept ?? this.upload,
        takesTrailers: this.isGrpc,
      };
      instance.sessions.dispatch(sending, this, fresh || this.isTrial);
      return;
    }

    const options = {
      method,
      path: path + query,
      headers: lines,
      body: body.kept ?? this.streamedBody(),
      upgrade: websocket ? "websocket" : null,
      // undici reconnects whenever this changes, and by default takes it from the Host header.
      servername: instance.hostname,
      // A connection carries one request at a time anyway, and this spares undici a round of its queue.
      blocking: false,
    };
    instance.connections.dispatch(options, this, fresh || this.isTrial);
  }

  /** With a limit on the client's silence, which a gRPC call does not have: it may wait as long as any stream. */
  private streamedBody(): Readable {
    return this.client.body.upload(this.upstream.options, (reason) => this.client.deny(reason));
  }

  onConnect(abort: () => void): void {
    if (this.isTrial && this.instance?.isDown) this.upstream.regained(this.instance);

    if (this.closed) abort();
    else this.abort = abort;
  }

  onHeaders(status: number, raw: Buffer[] | string[], resume: () => void): boolean {
    this.span?.answered(status);
    if (status < 200) return true;

    const head = responseHead(raw);
    const isRejected = status === 401 || (this.isGrpc && statusIn(head.headers) === UNAUTHENTICATED);
    if (isRejected && this.wantsAnotherCredential()) return true;

    this.upstream.seconds.observe((performance.now() - this.startedAt) / 1000);
    this.upload?.commit();
    const { channel } = this.client;
    const { idleTimeout } = this.upstream.options;

    if (
      this.isGrpc &&
      status === 200 &&
      !this.allowed.filter &&
      isGrpcType(headerIn(head.headers, "content-type"))
    ) {
      // No length is stated, as the call may be ended early.
      const lines = head.length === undefined ? head.headers : head.headers.slice(0, -2);
      this.relay = new GrpcRelay(channel, amendedHeaders(lines, this.allowed), resume, idleTimeout);
      return true;
    }

    if (this.isGrpc) this.client.grpcStatus = statusIn(head.headers) ?? statusOfPlainAnswer(status);
    this.relay = new Relay(channel, status, head, this.allowed, resume, idleTimeout);
    if (head.eventStream) this.watch("event-stream");
    // A server need not look at the type of a call, which its caller chooses.
    else if (this.upstream.options.http2) this.watchIfGrpc(headerIn(head.headers, "content-type"));
    return true;
  }

  private wantsAnotherCredential(): boolean {
    const { credential } = this.allowed.route;
    credential?.rejected?.(this.credentialHeaders);
    if (!credential?.rejected || this.retried || !this.hasBodyAtHand) return false;

    this.retried = true;
    if (this.upload) {
      // The rest of this answer might wait for the rest of the body, which is for the next.
      this.abort?.();
      this.onComplete(null);
    }
    return true;
  }

  private get hasBodyAtHand(): boolean {
    return this.upload?.isRepeatable ?? this.client.body.kept !== undefined;
  }

  onData(chunk: Buffer): boolean {
    return this.relay?.write(chunk) ?? true;
  }

  onComplete(trailers: HeaderList | null): void {
    const { relay } = this;
    this.abort = undefined;

    if (relay instanceof GrpcRelay) {
      if (relay.complete(trailers ?? [])) this.client.grpcStatus ??= relay.status;
      else this.onError(failure(NO_STATUS));
    } else if (relay) {
      relay.end();
    }
    this.span?.end();
    if (!relay) this.sendAfter(this.renewCredential());
  }

  private async renewCredential(): Promise<void> {
    const { route, identity, call } = this.allowed;
    this.credentialHeaders = (await route.credential?.headers(identity, call)) ?? [];
  }

  onUpgrade(_status: number, raw: Buffer[] | string[] | null, socket: Duplex): void {
    const lines = (raw ?? []).map((part) => part.toString("latin1"));
    this.abort = undefined;

    if (this.closed || headerIn(lines, "upgrade")?.toLowerCase() !== "websocket") {
      socket.destroy();
      this.fail("it switched to another protocol than WebSocket");
      return;
    }

    this.upstream.seconds.observe((performance.now() - this.startedAt) / 1000);
    this.span?.answered(101);
    const headers = amendedHeaders(responseHead(lines).headers, this.allowed);
    this.client.channel.tunnel(socket, headers, this.upstream.options.idleTimeout);
    this.watch("websocket");
  }

  private watchIfGrpc(contentType = ""): void {
    if (MAY_BE_GRPC.test(contentType)) this.watch("grpc");
  }

  private watch(kind: LiveStream["kind"]): void {
    const close = (reason: Denial) => (this.isGrpc ? this.endCall(reason) : this.client.channel.cut());
    this.unwatch ??= this.streams.add({ kind, allowed: this.allowed, close });
  }

  private endCall(reason: Denial): void {
    const { relay, client } = this;
    const deny = () => {
      this.abandon();
      client.deny(reason);
    };

    this.unwatch?.();
    this.upload?.stop();
    if (this.closed) return;

    if (relay instanceof GrpcRelay) relay.interrupt(reason, deny);
    else deny();
  }

  onError(error: Error): void {
    const { instance } = this;
    const reason = errorCode(error);
    // The upstream may have closed an idle connection just as we used it.
    const lostUnanswered = this.abort !== undefined && !this.relay && CONNECTION_LOST.has(reason);
    this.abort = undefined;
    this.span?.end(reason);
    if (instance === undefined) return;

    // Also when the client has left, as most do before a connection times out.
    if (error instanceof Unreachable) this.upstream.missed(instance, reason);
    if (this.closed) return;

    if (error instanceof Unreachable) {
      this.tryNext(instance, reason);
    } else if (reason === REFUSED && this.hasBodyAtHand && this.refusals++ < MAX_REFUSALS) {
      this.sendAgain(instance, false);
    } else if (lostUnanswered && !this.retried && this.isRepeatable()) {
      this.retried = true;
      this.sendAgain(instance, true);
    } else if (!this.relay?.ended) {
      this.fail(reason);
    }
  }

  private sendAgain(tried: Instance, fresh: boolean): void {
    this.moveTo(this.upstream.choose([tried, ...(this.missed ?? [])]) ?? tried);
    this.send(fresh);
  }

  private isRepeatable(): boolean {
    const { body } = this.client;
    return body.kept ? isSafeMethod(this.allowed.call.request.method) : !this.upload && body.isAwaited;
  }

  private tryNext(unreachable: Instance, reason: string): void {
    this.missed = [...(this.missed ?? []), unreachable];

    const next = performance.now() - this.startedAt < SEARCH_MS && this.upstream.choose(this.missed);
    if (next) {
      this.moveTo(next);
      this.send();
    } else {
      this.fail(reason);
    }
  }

  private fail(reason: string): void {
    if (this.closed || this.instance === undefined) return;

    this.blame(reason, because(denialCodeOf(reason), causeOf(this.instance.place, reason)));
  }

  private blame(reason: string, failed: Denial): void {
    const { name } = this.upstream;
    warnSometimes(name, { upstream: name, reason, cause: failed.cause }, "upstream failed");

    if (this.relay instanceof GrpcRelay && !this.relay.endWith(failed)) return;
    this.client.deny(failed);
  }
}
