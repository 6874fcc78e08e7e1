import { once } from "node:events";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { daemon } from "#test/support/daemon.js";
import { temporaryFolder } from "#test/support/gateway.js";
import { connectTo, send, until } from "#test/support/http.js";
import { installProgram, PROGRAMS } from "./tools.js";

async function serve(t, server, port) {
  t.teardown(server.stop);
  await server.start();

  await until(() => {
    const socket = connectTo(`http://127.0.0.1:${port}`);
    return once(socket, "connect").then(
      () => socket.destroy(),
      () => false,
    );
  });
}

/** Runs nginx with `site` in its http block. The site must listen on this loopback port. */
export async function startNginx(t, site, port) {
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  const main = `daemon off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log off; ${paths.join(" ")} include site.conf; }`;
  const folder = temporaryFolder(t, { "nginx.conf": main, "site.conf": site });
  // Started by root, its workers run as nobody.
  chmodSync(folder, 0o755);

  const args = ["-p", folder, "-e", "stderr", "-c", join(folder, "nginx.conf")];
  await serve(t, daemon("nginx", args, { ready: /start worker process/ }), port);
}

/** Runs HAProxy with these sections, one of which must listen on this loopback port. */
export async function startHaproxy(t, sections, port) {
  const timeouts = ["connect", "client", "server"].map((kind) => `  timeout ${kind} 20s\n`).join("");
  const folder = temporaryFolder(t, { "haproxy.cfg": `defaults\n  mode http\n${timeouts}${sections}\n` });

  const args = ["-W", "-f", join(folder, "haproxy.cfg")];
  await serve(t, daemon("haproxy", args, { ready: /New worker/ }), port);
}

/** Runs Caddy with a site on this port, on loopback, with no admin endpoint and no certificates. */
export async function startCaddy(t, site, port) {
  const globals = "{\n\tadmin off\n\tauto_https off\n\tdefault_bind 127.0.0.1\n\tgrace_period 1s\n}\n";
  const folder = temporaryFolder(t, { Caddyfile: globals + site });
  const env = { PATH: process.env.PATH, HOME: folder };

  const args = ["run", "--config", join(folder, "Caddyfile")];
  await serve(t, daemon("caddy", args, { ready: /serving initial configuration/, env }), port);
}

/** Runs Traefik with this dynamic configuration on this loopback port, and with no call to its makers. */
export async function startTraefik(t, routing, port) {
  const { path } = await installProgram(PROGRAMS.traefik);
  const settings = {
    global: { checkNewVersion: false, sendAnonymousUsage: false },
    log: { level: "INFO" },
    entryPoints: {
      web: { address: `127.0.0.1:${port}`, transport: { lifeCycle: { graceTimeOut: "1s" } } },
    },
    providers: { file: { filename: "routing.yaml" } },
  };
  const cwd = temporaryFolder(t, {
    "traefik.yaml": JSON.stringify(settings),
    "routing.yaml": JSON.stringify(routing),
  });

  const options = { ready: /Starting provider \*file/, cwd, env: { HOME: cwd } };
  await serve(t, daemon(path, ["--configFile=traefik.yaml"], options), port);
  // It listens before it has its routes.
  await until(async () => (await send(`http://127.0.0.1:${port}`, "/")).status !== 404);
}
