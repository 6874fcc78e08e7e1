import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:http2";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { listening } from "#test/support/http.js";
import { simpleConfig } from "#test/support/simple.js";
import { configFor } from "./caller.js";
import { median, residentMegabytes } from "./machine.js";
import { startPostern } from "./postern.js";

const GIGABYTE = 2 ** 30;
const CHUNK = Buffer.alloc(2 ** 16);

function* gigabyte() {
  for (let sent = 0; sent < GIGABYTE; sent += CHUNK.length) yield CHUNK;
}

/** Stalls for two seconds, and then pauses after every megabyte. A proxy that buffers would run far ahead. */
async function readSlowly(stream) {
  let length = 0;
  await sleep(2000);

  for await (const chunk of stream) {
    if ((length + chunk.length) >> 20 !== length >> 20) await sleep(5);
    length += chunk.length;
  }
  if (length !== GIGABYTE) throw new Error(`Only ${length} bytes came through`);
}

/** How far resident memory rises, in MB, while a gigabyte goes up and another comes down. */
export async function growthWhileStreaming(scope, { http2 = false, node } = {}) {
  const app = createServer(async (incoming, outgoing) => {
    if (incoming.method === "GET") return outgoing.end();
    await readSlowly(incoming);
    await pipeline(Readable.from(gigabyte()), outgoing);
  });
  const config = { ...simpleConfig(await listening(scope, app)), http2 };
  const gateway = await startPostern(scope, config, { node });
  const { pid } = gateway;
  await gateway.send("/public");
  await sleep(1000);

  const before = residentMegabytes(pid);
  let peak = before;
  const sampler = setInterval(() => {
    peak = Math.max(peak, residentMegabytes(pid));
  }, 20);

  const session = http2 ? connect(gateway.url) : undefined;
  const upload =
    session?.request({ ":method": "PUT", ":path": "/public" }) ??
    request(`${gateway.url}/public`, { method: "PUT", agent: false });
  const [[response]] = await Promise.all([
    once(upload, "response"),
    pipeline(Readable.from(gigabyte()), upload),
  ]);
  await readSlowly(session ? upload : response);
  session?.close();
  clearInterval(sampler);
  return peak - before;
}

/** The median of five starts, and the memory of the last after it has been idle for a while. */
export async function startAndIdle(scope, node) {
  const config = configFor(await listening(scope, createServer()));
  const times = [];
  let gateway;

  while (times.length < 5) {
    await gateway?.stop();
    const startedAt = Date.now();
    gateway = await startPostern(scope, config, { node });
    times.push(new Date(gateway.ready.time) - startedAt);
  }

  await gateway.metric("postern_requests_total");
  await sleep(10_000);
  return { readyMs: median(times), idleMegabytes: residentMegabytes(gateway.pid) };
}
