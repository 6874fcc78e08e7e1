/** An upstream that writes each answer's bytes itself, in the pieces that its plan says. Node only reads the requests. */
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { temporaryFolder } from "../gateway.js";
import { listening } from "../http.js";
import { bytesOf, textOf } from "./exchange.js";
import { KIB } from "./plans.js";

/** After so many chunks the rest are not tiny, or a large answer would take minutes. */
const MAX_TINY_CHUNKS = 150;
const WRITE_BYTES = 256 * KIB;

const part = (place, content) => ({
  place,
  bytes: Buffer.isBuffer(content) ? content : Buffer.from(content),
});
const LINE_END = part("line end", "\r\n");

function headParts(status, headers) {
  const lines = headers.flatMap(([name, value]) => [
    part("header name", `${name}: `),
    part("header value", String(value)),
    LINE_END,
  ]);
  return [part("status line", `HTTP/1.1 ${status} As planned`), LINE_END, ...lines, LINE_END];
}

function chunkParts({ id, plan }, body, note) {
  const parts = [];
  for (let start = 0, count = 0; start < body.length; count++) {
    const planned = plan.chunkSizes[count % plan.chunkSizes.length];
    const chunk = body.subarray(start, start + (count < MAX_TINY_CHUNKS ? planned : planned + 12 * KIB));
    parts.push(part("size line", `${chunk.length.toString(16)}\r\n`), part("body", chunk), LINE_END);
    start += chunk.length;
    if (planned < 10) note("tiny chunks");
    if (chunk.length > 64 * KIB) note("large chunks");
  }

  const trailer = plan.framing === "trailers" ? `x-trailer: ${textOf(`${id} trailer`, 60)}\r\n` : "";
  return [...parts, part("size line", "0\r\n"), part("trailer", trailer), LINE_END];
}

/** The labelled parts of an answer as it goes over the wire, and whether the connection ends with it. */
function wireOf(exchange, status, body, note) {
  const { id, plan } = exchange;
  const headers = status === 401 ? [["x-rejected", textOf(`${id} rejected`, 200)]] : [...exchange.headers];
  const interim = (plan.interim ?? []).flatMap((code) => headParts(code, [["link", textOf(id + code, 50)]]));
  // Nobody could tell a death from the end of an answer that ends with its connection.
  const framing = plan.framing === "close" && plan.dies ? "length" : plan.framing;
  const closes = status !== 101 && (plan.closes || framing === "close");
  let rest = [part("body", body)];

  if (closes) headers.push(["connection", "close"]);
  if (status === 101) {
    headers.push(["connection", "upgrade"], ["upgrade", "websocket"]);
  } else if (["HEAD", "204", "304"].includes(plan.kind)) {
    if (framing === "length" && status !== 204) headers.push(["content-length", plan.size]);
  } else if (framing === "length") {
    headers.push(["content-length", body.length]);
  } else if (framing !== "close") {
    headers.push(["transfer-encoding", "chunked"]);
    rest = chunkParts(exchange, body, note);
  }
  return { parts: [...interim, ...headParts(status, headers), ...rest], closes };
}

/** The offset of a spot inside one of the parts, if the answer has such a place. */
function offsetOf(parts, { place, which, within }) {
  const fitting = [];
  let start = 0;
  for (const { place: its, bytes } of parts) {
    if (its === place && bytes.length > 1) fitting.push(start + 1 + Math.floor(within * (bytes.length - 1)));
    start += bytes.length;
  }
  return fitting[Math.floor(which * fitting.length)];
}

async function write(socket, exchange, bytes) {
  for (let start = 0; start < bytes.length && socket.writable; start += WRITE_BYTES) {
    const piece = bytes.subarray(start, start + WRITE_BYTES);
    exchange.isWriting = true;
    await new Promise((resolve) => socket.write(piece, resolve));
    exchange.isWriting = false;
    exchange.written += piece.length;
  }
}

async function answer(socket, exchange, status, body, crowd) {
  const { plan } = exchange;
  const { parts, closes } = wireOf(exchange, status, body, crowd.note);
  const wire = Buffer.concat(parts.map(({ bytes }) => bytes));
  const dies = plan.dies && status !== 401;
  const end = dies ? (offsetOf(parts, plan.dies) ?? wire.length - 1) : wire.length;
  const splits = plan.splits
    .map((split) => ({ ...split, offset: offsetOf(parts, split) }))
    .filter(({ offset }) => offset < end)
    .sort((one, other) => one.offset - other.offset);

  // No split is at the end of the head, so the write that ends it has what follows too.
  if (status === 101 && body.length > 0 && !dies) crowd.note("frames in the packet of the 101");

  let start = 0;
  for (const { offset, place, waitsForOthers } of splits) {
    await write(socket, exchange, wire.subarray(start, offset));
    start = offset;
    exchange.isPausing = true;
    await sleep(1);
    if (waitsForOthers && (await crowd.letOthersRun())) crowd.note(`others ran during a split ${place}`);
    exchange.isPausing = false;
  }
  await write(socket, exchange, wire.subarray(start, end));

  if (dies) socket.destroy();
  else if (closes) socket.end();
}

/** Listens in all three ways, and gives their addresses. `currentCrowd` gives the crowd whose requests are due. */
export async function startRawUpstream(t, tls, currentCrowd) {
  const used = new WeakSet();

  async function serve(request) {
    const { socket, headers } = request;
    const crowd = currentCrowd();
    const exchange = crowd.exchanges.get(headers["x-exchange"]);
    const upload = headers.upgrade ? [] : await request.toArray().catch(() => undefined);
    // Its caller has left.
    if (!exchange || !upload) return socket.destroy();

    if (used.has(socket)) crowd.note(`an upstream's connection used again over ${exchange.plan.transport}`);
    used.add(socket);
    exchange.onAsked();

    const { id, plan, status, sent, rejected } = exchange;
    if (plan.kind === "retry" && !rejected) {
      exchange.rejected = headers.authorization;
      return answer(socket, exchange, 401, bytesOf(`${id} rejected`, plan.size), crowd);
    }
    if (rejected && rejected !== headers.authorization) crowd.note("a renewed credential");
    return answer(socket, exchange, status, plan.kind === "echo" ? Buffer.concat(upload) : sent, crowd);
  }

  function upgrade(request, socket) {
    socket.on("error", () => {}).on("end", () => socket.end());
    socket.resume();
    serve(request);
  }

  const [tcp, secure, unix] = [createServer(), createSecureServer(tls), createServer()].map((server) =>
    server.on("request", serve).on("upgrade", upgrade),
  );
  const path = join(temporaryFolder(t), "app.sock");
  await once(unix.listen(path), "listening");
  t.teardown(() => unix.close().closeAllConnections());

  return {
    tcp: await listening(t, tcp),
    tls: (await listening(t, secure)).replace("http:", "https:"),
    unix: `unix:${path}`,
  };
}
