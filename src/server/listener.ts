import { once } from "node:events";
import type { Server } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { TlsOptions } from "node:tls";
import type { Settings } from "../options/settings.js";
import type { ListenAddress } from "../options/urls.js";
import { type Denial, denial } from "../pipeline/denial.js";
import { pairsOf } from "../pipeline/headers.js";
import { createServer, IncomingMessage, ServerResponse, STATUS_CODES } from "../pipeline/node-http.js";
import { denialReply } from "../pipeline/reply.js";
import { isWebSocketHandshake } from "../pipeline/request.js";
import { errorCode, log, warnSometimes } from "../telemetry/log.js";
import { decisions, requests } from "../telemetry/metrics.js";
import type { Http2Connections } from "./http2/connections.js";
import { OpenSockets, responseOn } from "./open-sockets.js";
import { awaitHandshakeTurn, keepParsing } from "./pipelining.js";

export type Serve = (incoming: IncomingMessage, outgoing: ServerResponse) => void;

export interface Listener {
  readonly server: Server;
  readonly sockets: OpenSockets;
  readonly http2: Http2Connections | undefined;
}

/** HTTP/2's preface, and a TLS client that offers nothing else. Neither can read a refusal. */
const WANTS_HTTP2 = new Set(["HPE_PAUSED_H2_UPGRADE", "ERR_SSL_NO_APPLICATION_PROTOCOL"]);
const HTTP2_IS_OFF =
  'a client wants HTTP/2, as gRPC does. Only the public listener serves it, with "http2: true" at the top of the file';

const LINGER_MS = 2000;
const LATE = denial("request_timeout", "The headers did not arrive in time");

/** Sockets whose refusal waits for an earlier answer to be written. */
const refusing = new WeakSet<Duplex>();

/**
 * Node hands over the socket for every `Upgrade`, with the body unparsed, and Java's client offers h2c on ordinary
 * POSTs. This makes anything but WebSocket an ordinary request. Node 24 has `shouldUpgradeCallback` for it.
 */
class Incoming extends IncomingMessage {
  declare private offered: boolean;

  get upgrade(): boolean {
    return (
      this.offered && (this.method === "CONNECT" || isWebSocketHandshake(this.method, this.headers.upgrade))
    );
  }

  set upgrade(offered: boolean) {
    this.offered = offered;
  }
}

/** An HTTP server within the configured limits, on which handshakes and `Expect` reach `serve` like any request. */
export function createListener(
  limits: Settings["limits"],
  serve: Serve,
  tls?: TlsOptions,
  http2?: Http2Connections,
): Listener {
  const options = {
    IncomingMessage: Incoming,
    maxHeaderSize: limits.headerSize,
    headersTimeout: limits.headerTimeout,
    connectionsCheckingInterval: Math.min(1000, limits.headerTimeout),
    keepAliveTimeout: 0,
    // An upload may take as long as it keeps moving.
    requestTimeout: 0,
    requireHostHeader: false,
  };
  const ALPNProtocols = http2 ? ["h2", "http/1.1"] : ["http/1.1"];
  const server: Server = tls
    ? createTlsServer({ ...options, ...tls, ALPNProtocols, handshakeTimeout: limits.headerTimeout })
    : createServer(options);
  // Node would drop the lines after the 2,000th without a word.
  server.maxHeadersCount = 0;
  server.maxConnections = limits.connections;
  server.on("secureConnection", keepParsing);
  http2?.share(server, (socket) => refuse(socket, LATE));

  const serveRequest: Serve = (incoming, outgoing) => {
    // After an upgrade that it did not make, Node's parser drops the bytes that follow, and so loses its place.
    if (incoming.headers.upgrade !== undefined) outgoing.shouldKeepAlive = false;
    serve(incoming, outgoing);
  };

  server
    .on("request", serveRequest)
    .on("checkContinue", serveRequest)
    .on("upgrade", (incoming, socket, early) => serveHandshake(serve, incoming, socket, early))
    .on("connect", (_incoming, socket) => refuse(socket, denial("method_refused")))
    .on("clientError", (error, socket) => {
      const code = errorCode(error);
      if (!http2 && WANTS_HTTP2.has(code)) warnSometimes("listener", { reason: code }, HTTP2_IS_OFF);
      refuse(socket, denialForParserError(code));
    });

  return { server, sockets: new OpenSockets(server, limits.keepAlive, http2), http2 };
}

/** Gives a handshake an ordinary response, for every outcome but a tunnel. */
function serveHandshake(serve: Serve, incoming: IncomingMessage, socket: Duplex, early: Buffer): void {
  socket.on("error", () => socket.destroy());
  if (!(socket instanceof Socket)) return void socket.destroy();

  // Node has taken its own listeners away, from earlier answers too.
  socket.on("drain", () => responseOn(socket)?.emit("drain"));
  socket.on("timeout", () => socket.destroy());

  const begin = () => {
    if (early.length > 0) socket.unshift(early);

    const outgoing = new ServerResponse(incoming);
    outgoing.shouldKeepAlive = false;
    outgoing.assignSocket(socket);
    outgoing.on("finish", () => socket.destroySoon());
    socket.on("end", () => outgoing.statusCode === 101 || socket.destroy());
    serve(incoming, outgoing);
  };

  if (responseOn(socket)) awaitHandshakeTurn(socket, begin);
  else begin();
}

function denialForParserError(code: string): Denial | undefined {
  if (code === "HPE_HEADER_OVERFLOW") return denial("headers_too_large");
  if (code === "ERR_HTTP_REQUEST_TIMEOUT") return LATE;
  return code.startsWith("HPE_")
    ? denial("request_malformed", `The request is not valid HTTP (${code})`)
    : undefined;
}

/** Answers on a bare socket, where Node made no request of the bytes. */
function refuse(socket: Duplex, reason: Denial | undefined): void {
  // The parser objects again to each further chunk, while the first answer is on its way.
  if (socket.writableEnded || refusing.has(socket)) return;
  socket.on("error", () => socket.destroy());

  // The answer must not fall into another, or be taken for that of an earlier request.
  const pending = responseOn(socket);
  if (reason && socket.writable && pending?.writableEnded && pending.req.complete)
    return void refuseAfter(pending, socket, reason);

  const isOutOfTurn = pending !== undefined && (pending.headersSent || pending.req.complete);
  if (reason === undefined || !socket.writable || isOutOfTurn) return void socket.destroy();

  const { status, headers, body = "" } = denialReply(reason);
  decisions("", "", reason.code).value++;
  requests("", status).value++;

  const lines = pairsOf([
    ...headers,
    "Content-Length",
    String(Buffer.byteLength(body)),
    "Connection",
    "close",
  ]);
  const head = lines.map(([name, value]) => `${name}: ${value}\r\n`).join("");
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${head}\r\n${body}`);
  setTimeout(() => socket.destroy(), LINGER_MS).unref();
}

/** The client may have read an answer that has ended, and sent more, before Node learns that it is written. */
function refuseAfter(earlier: ServerResponse, socket: Duplex, reason: Denial): void {
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  refusing.add(socket);

  earlier.once("close", () => {
    clearTimeout(timer);
    refusing.delete(socket);
    refuse(socket, reason);
  });
}

/** Binds a server, and gives the address that it got. `option` names the setting, for the error. */
export async function listen(server: Server, { host, port }: ListenAddress, option: string): Promise<string> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), "listening");
  } catch (error) {
    // `::` stands for both families, and a kernel may have only one.
    if (host === "::" && errorCode(error) === "EAFNOSUPPORT")
      return listen(server, { host: "0.0.0.0", port }, option);

    throw new Error(
      `Cannot listen on ${host}:${port} (${errorCode(error)}). Free the port, or change "${option}".`,
    );
  }
  server.on("error", (error) => log.error({ reason: errorCode(error) }, "cannot accept a connection"));

  const bound = server.address();
  return `${host.includes(":") ? `[${host}]` : host}:${typeof bound === "object" && bound ? bound.port : port}`;
}
