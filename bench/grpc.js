import { join } from "node:path";
import { temporaryFolder } from "#test/support/gateway.js";
import { echoClient, framed } from "#test/support/grpc.js";
import { jwt, key, headers as withToken } from "./caller.js";
import { startBareProxy, startGrpcApp, startHaproxy } from "./peers.js";
import { startPostern } from "./postern.js";

const TEXT = "a note of an ordinary length, which the app answers with one like it";
const NOTE = framed(Buffer.concat([Buffer.from([0x0a, TEXT.length]), Buffer.from(TEXT)]));

/** A real client must get the message and status 0, and with a forged token 16. */
export async function proveGrpcGate(scope, { name, url, headers, open }) {
  const client = echoClient(scope, url);
  const { code, texts } = await client.unary(TEXT, headers).done;
  if (code !== 0 || texts[0] !== TEXT) throw new Error(`${name} answered a good call with ${code}`);

  const forged = await client.unary(TEXT, { authorization: `${headers.authorization.slice(0, -8)}AAAAAAAA` })
    .done;
  if (forged.code !== (open ? 0 : 16)) throw new Error(`${name} answered a forged token with ${forged.code}`);
}

/** The app alone is a row too. It shares its core with h2load, so a gateway that came near it would be held back. */
export function defineGrpcCases(scope, { nodes }) {
  let app;

  const row = (name, start, { against = [], onNode = false, open = false }) => ({
    name,
    against,
    onNode,
    async begin() {
      app ??= await startGrpcApp(scope, NOTE);
      const { url, pid } = await start();
      const message = { file: join(temporaryFolder(scope, { note: NOTE }), "note"), length: NOTE.length };
      return { url, pid, open, path: "/test.Echo/Unary", headers: withToken, message };
    },
  });

  const config = () => ({
    http2: true,
    authenticators: { caller: jwt },
    upstreams: { app: { url: app.url, http2: true } },
    routes: [{ match: { path: "/test.Echo/*" }, authenticate: "caller", upstream: "app" }],
  });

  return {
    "grpc-app": row("the app, with no gateway", () => app, { open: true }),
    "grpc-haproxy": row("HAProxy, JWT", () => startHaproxy(scope, app.url, key.publicPem, { http2: true }), {
      against: ["grpc-app"],
    }),
    "grpc-bare": row(
      "a bare proxy on node:http2",
      () => startBareProxy(scope, app.url, nodes[24].path, { http2: true }),
      { against: ["grpc-haproxy"], onNode: true, open: true },
    ),
    grpc: row("Postern, JWT", () => startPostern(scope, config(), { node: nodes[24].path }), {
      against: ["grpc-haproxy", "grpc-bare", "grpc-app"],
      onNode: true,
    }),
  };
}
