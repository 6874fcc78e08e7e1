/** Callers that show an exchange each byte as it comes, and read only as fast as `crowd.pace` lets them. */
import assert from "node:assert/strict";
import { connect as connectHttp2, constants } from "node:http2";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { withKey } from "../simple.js";

const UPGRADE = {
  connection: "upgrade",
  upgrade: "websocket",
  "sec-websocket-version": 13,
  "sec-websocket-key": Buffer.alloc(16).toString("base64"),
};
/** A window is widened until an answer needs no more round trips than this. */
const MAX_WINDOWS = 100;

/** The connection or the stream ended before the answer did. */
class Cut extends Error {}

function socketTo({ port, ca }, protocol) {
  const address = { host: "127.0.0.1", port };
  const socket = ca ? connectTls({ ...address, ca, ALPNProtocols: [protocol] }) : connect(address);
  return socket.setNoDelay().on("error", () => {});
}

function headersOf({ id, plan, request: { body } }) {
  return {
    ...withKey,
    "x-exchange": id,
    ...(body && { "content-type": "application/json" }),
    ...(body && plan.framing === "length" && { "content-length": body.length }),
    ...(plan.kind === "websocket" && UPGRADE),
  };
}

function requestBytesOf(exchange) {
  const { method, path, body } = exchange.request;
  const headers = { host: "127.0.0.1", ...headersOf(exchange) };
  const isChunked = body && !("content-length" in headers);
  if (isChunked) headers["transfer-encoding"] = "chunked";

  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  const chunk = body?.length > 0 ? [`${body.length.toString(16)}\r\n`, body, "\r\n"] : [];
  const rest = isChunked ? [...chunk, "0\r\n\r\n"] : [body ?? ""];
  const pieces = [`${method} ${path} HTTP/1.1\r\n`, ...lines, "\r\n", ...rest];
  return Buffer.concat(pieces.map((piece) => Buffer.from(piece)));
}

/** Gives a function that reads a stream's next bytes, or nothing at its end. */
function readerOf(stream) {
  const chunks = stream[Symbol.asyncIterator]();
  return () =>
    chunks.next().then(
      ({ value }) => value,
      (error) => Promise.reject(new Cut(error.code)),
    );
}

async function readOrLeave(exchange, read, isExcused) {
  try {
    if (exchange.plan.leavesAt === "once asked") await exchange.asked.then(() => exchange.leave());
    else if (await read()) exchange.complete();
    else exchange.leave();
  } catch (error) {
    if (!(error instanceof Cut)) throw error;
    exchange.cut(error.message || "a close", isExcused);
  }
}

/** Has the exchange judge how the reading of its answer ends. `read` gives false if the reader left. */
function settle(exchange, read, isExcused) {
  return readOrLeave(exchange, read, isExcused).catch((error) => {
    throw Object.assign(error, { exchange });
  });
}

/** Reads HTTP/1.1 by itself, as Node's client cannot pipeline, and would pass over stray bytes between answers. */
export class Http1Caller {
  constructor(gateway, crowd) {
    this.gateway = gateway;
    this.crowd = crowd;
  }

  /** What a broken connection leaves unanswered is sent again on a new one. */
  async ask(turn) {
    const isReused = this.socket !== undefined;
    if (isReused) this.crowd.note("a caller's connection used again");
    else this.open();
    this.socket.write(Buffer.concat(turn.map(requestBytesOf)));

    for (const [index, exchange] of turn.entries()) {
      const later = turn.slice(index + 1);
      // Cutting a later answer may reset the connection, which takes with it what was yet to be read.
      const isExcused = later.some(({ plan }) => plan.dies);
      await settle(exchange, () => this.read(exchange, turn), isExcused);

      if (exchange.outcome === "cut" || exchange.outcome === "left") {
        this.destroy();
        if (later.length > 0) await this.ask(later);
        return;
      }
      if (index > 0) this.crowd.note("a pipelined answer");
      if (exchange.plan.kind === "websocket" && (index > 0 || isReused))
        this.crowd.note(index > 0 ? "a pipelined handshake" : "a handshake on a used connection");
    }
  }

  open() {
    this.socket = socketTo(this.gateway, "http/1.1");
    this.next = readerOf(this.socket);
    this.held = Buffer.alloc(0);
  }

  async fill() {
    const bytes = await this.next();
    if (!bytes) throw new Cut();
    this.held = this.held.length > 0 ? Buffer.concat([this.held, bytes]) : bytes;
  }

  take(length) {
    const bytes = this.held.subarray(0, length);
    this.held = this.held.subarray(bytes.length);
    return bytes;
  }

  async line(pattern) {
    while (!this.held.includes("\r\n")) await this.fill();

    const line = this.take(this.held.indexOf("\r\n") + 2)
      .toString("latin1")
      .slice(0, -2);
    return (
      pattern.exec(line) ?? assert.fail(`${JSON.stringify(line.slice(0, 80))} came in place of ${pattern}`)
    );
  }

  async read(exchange, turn) {
    const status = Number((await this.line(/^HTTP\/1\.1 (\d{3}) [A-Za-z ]+$/))[1]);
    const headers = [];
    for (;;) {
      const [, name, value] = await this.line(/^(?:([\w-]+): ([ -~]*))?$/);
      if (!name) break;
      headers.push([name.toLowerCase(), value]);
    }
    exchange.takeHead(status, headers);

    const readBody = async (length) => {
      for (let left = length; left > 0; ) {
        if (!(await this.crowd.pace(exchange, turn, this.held.length === 0))) return false;
        if (this.held.length === 0) await this.fill();

        const bytes = this.take(left);
        exchange.takeBody(bytes);
        left -= bytes.length;
      }
      return true;
    };

    const length = new Map(headers).get("content-length");
    if (exchange.request.method === "HEAD" || status === 204 || status === 304) return true;
    if (status === 101) return readBody(exchange.expected.length);
    if (length !== undefined) return readBody(Number(length));

    for (let size; size !== 0; ) {
      size = Number.parseInt((await this.line(/^[\da-f]+$/))[0], 16);
      if (!(await readBody(size))) return false;
      await this.line(/^$/);
    }
    return true;
  }

  /** Nothing may follow the last answer. */
  async finish() {
    if (!this.socket) return;

    this.socket.end();
    await this.fill().catch(() => {});
    assert.equal(this.held.length, 0, "bytes came after a connection's last answer");
  }

  destroy() {
    this.socket?.destroy();
    this.socket = undefined;
  }
}

export class Http2Caller {
  constructor(gateway, crowd, { window, turns }) {
    const largest = Math.max(...turns.flat().map(({ size }) => size));
    this.window = Math.max(window, Math.ceil(largest / MAX_WINDOWS));
    this.crowd = crowd;
    this.session = connectHttp2(`${gateway.ca ? "https" : "http"}://127.0.0.1`, {
      createConnection: () => socketTo(gateway, "h2"),
      settings: { initialWindowSize: this.window },
    }).on("error", () => {});
    // Until then the gateway may send by the default window, which Node would take for an error.
    this.settled = new Promise((resolve) =>
      this.session.once("localSettings", resolve).once("close", resolve),
    );
  }

  async ask(turn) {
    await this.settled;
    await Promise.all(
      turn.map(async (exchange) => {
        const { method, path, body } = exchange.request;
        const stream = this.session.request({ ":method": method, ":path": path, ...headersOf(exchange) });
        stream.on("error", () => {});
        if (body) stream.end(body);

        await settle(exchange, () => this.read(exchange, stream));
        if (exchange.outcome === "left") stream.close(constants.NGHTTP2_CANCEL);
        stream.destroy();
        if (exchange.outcome === "whole" && this.window < Math.min(exchange.received, 2 ** 14))
          this.crowd.note("an answer through a small window");
      }),
    );
  }

  async read(exchange, stream) {
    const head = await new Promise((resolve) => stream.once("response", resolve).once("close", resolve));
    if (!head) throw new Cut();
    exchange.takeHead(head[":status"], Object.entries(head));

    const next = readerOf(stream);
    while (await this.crowd.pace(exchange, [exchange], true)) {
      const bytes = await next();
      if (!bytes && stream.rstCode) throw new Cut();
      if (!bytes) return true;
      exchange.takeBody(bytes);
    }
    return false;
  }

  finish() {}

  destroy() {
    this.session.destroy();
  }
}
