/** Opens the connections to an instance that undici speaks HTTP/1.1 on. */
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type * as Undici from "undici";
import type { UpstreamTls } from "../options/upstream-tls.js";
import { errorCode } from "../telemetry/log.js";
import { dispose } from "./buffers.js";
import { adaptParser, parseInPlace } from "./undici-parser.js";

// undici's main module also loads fetch, WebSocket, caches and mocks, for 10 MB and a tenth of a second.
const require = createRequire(import.meta.url);
const buildConnector: typeof Undici.buildConnector = require("undici/lib/core/connect.js");

export const CONNECT_TIMEOUT_MS = 10_000;
const PEER_CLOSED = new Set(["EPIPE", "ECONNRESET"]);

export interface ConnectorOptions {
  readonly socketPath?: string;
  readonly timeout: number;
  readonly tls: UpstreamTls;
}

/** No connection came about, so nothing was sent. */
export class Unreachable extends Error {}

type Written = (error?: Error | null) => void;

/**
 * A server may answer 413 and close while the body is still being written. Node destroys a socket at the first write
 * that fails, with that answer unread. So such a failure waits until all that did arrive has been read.
 */
function failAfterReading(socket: Socket, error: Error, done: Written): void {
  if (PEER_CLOSED.has(errorCode(error)) && socket.readable) socket.once("end", () => done(error));
  else done(error);
}

function adaptWrites(socket: Socket): void {
  const { _write: write, _writev: writeSeveral } = socket;

  socket._write = (chunk, encoding, done) =>
    write.call(socket, chunk, encoding, (error) => {
      if (error) return failAfterReading(socket, error, done);
      dispose(chunk);
      done();
    });

  socket._writev = (chunks, done) =>
    writeSeveral?.call(socket, chunks, (error) => {
      if (error) return failAfterReading(socket, error, done);
      for (const { chunk } of chunks) dispose(chunk);
      done();
    });
}

export function createConnector({
  socketPath,
  tls,
  timeout,
}: ConnectorOptions): Undici.buildConnector.connector {
  const connect = buildConnector({
    ...tls,
    socketPath,
    timeout: Math.min(timeout, CONNECT_TIMEOUT_MS),
    onread: parseInPlace,
  });

  // undici would check the certificate against the Host header, which may be the client's.
  return (target, done) =>
    connect({ ...target, servername: undefined }, (error, socket) => {
      if (error) return done(new Unreachable("no connection", { cause: error }), null);

      adaptWrites(socket);
      done(null, socket);
      adaptParser(socket);
    });
}
