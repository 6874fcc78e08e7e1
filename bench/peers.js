import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { temporaryFolder } from "#test/support/gateway.js";
import { connectTo, freePort, until } from "#test/support/http.js";
import { AUDIENCE } from "#test/support/tokens.js";
import { ISSUER } from "./caller.js";
import { GATEWAY_CORE, LOAD_CORE } from "./machine.js";

const script = (name) => fileURLToPath(new URL(name, import.meta.url));

export async function startPeer(scope, core, describe) {
  const port = await freePort();
  const { command, files, secure } = describe(port);
  const folder = temporaryFolder(scope, files);
  chmodSync(folder, 0o755);

  const env = { PATH: process.env.PATH, HOME: folder, FOLDER: folder };
  const child = spawn("taskset", ["--cpu-list", core, ...command(folder)], {
    cwd: folder,
    env,
    stdio: "ignore",
  });
  const exited = once(child, "exit");
  scope.teardown(() => child.kill() && exited);

  const url = `${secure ? "https" : "http"}://127.0.0.1:${port}`;
  await until(() => once(connectTo(url).end(), "connect").catch(() => false));
  return { url, pid: child.pid };
}

export function nginx(server, upstream = "") {
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const conf = `daemon off; master_process off; pid nginx.pid; events { worker_connections 8192; }
http { access_log off; keepalive_requests 100000000; ${paths.join(" ")} ${upstream} server { ${server} } }`;
  return {
    files: { "nginx.conf": conf },
    command: (folder) => ["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"],
  };
}

/** nginx stands for a gRPC server, as a real one is slower than the gateways. `mirror` has it read each request first. */
export function startGrpcApp(scope, note) {
  return startPeer(scope, LOAD_CORE, (port) => {
    const { files, command } = nginx(`listen 127.0.0.1:${port} http2;
      root .; default_type application/grpc; open_file_cache max=1; etag off; max_ranges 0;
      location / { mirror /read; try_files /note =404; error_page 405 =200 /note; }
      location = /read { return 204; }
      location = /note { add_trailer grpc-status 0; }`);
    return { files: { ...files, note }, command };
  });
}

export function startNginx(scope, app) {
  const location =
    'location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }';
  const upstream = `upstream app { server ${new URL(app).host}; keepalive 128; keepalive_requests 100000000; }`;
  return startPeer(scope, GATEWAY_CORE, (port) => nginx(`listen 127.0.0.1:${port}; ${location}`, upstream));
}

export function startBareProxy(scope, app, node, { http2 = false } = {}) {
  const main = script(http2 ? "bare-http2-proxy.js" : "bare-proxy.js");
  return startPeer(scope, GATEWAY_CORE, (port) => ({ command: () => [node, main, port, app] }));
}

export function startHandWrittenProxy(scope, app, publicPem, node) {
  return startPeer(scope, GATEWAY_CORE, (port) => ({
    command: () => [node, script("hand-written-proxy.js"), port, app, ISSUER, AUDIENCE],
    files: { "key.pem": publicPem },
  }));
}

export function startCaddy(scope, app) {
  return startPeer(scope, GATEWAY_CORE, (port) => ({
    command: () => ["caddy", "run", "--adapter", "caddyfile", "--config", "Caddyfile"],
    files: {
      Caddyfile: `{
  admin off
  auto_https off
}
:${port} {
  bind 127.0.0.1
  reverse_proxy ${app} {
    transport http {
      keepalive_idle_conns_per_host 128
    }
  }
}`,
    },
  }));
}

/** Checks what Postern does: algorithm, signature, issuer, audience and expiry. It then names the caller. */
export function startHaproxy(scope, app, publicPem, { http2 = false, tls, appCa } = {}) {
  const protocol = http2 ? "proto h2" : "";

  return startPeer(scope, GATEWAY_CORE, (port) => ({
    command: () => ["haproxy", "-f", "haproxy.cfg"],
    secure: Boolean(tls),
    files: {
      ...(tls && { "site.pem": tls.cert + tls.key }),
      ...(appCa && { "ca.pem": appCa }),
      "key.pem": publicPem,
      "haproxy.cfg": `global
  nbthread 1
  maxconn 1000
defaults
  mode http
  timeout connect 5s
  timeout client 60s
  timeout server 60s
  http-reuse always
listen gate
  bind 127.0.0.1:${port} ${protocol} ${tls ? "ssl crt site.pem" : ""}
  option forwardfor
  http-request set-var(txn.token) http_auth_bearer
  http-request set-var(txn.now) date
  http-request deny deny_status 401 unless { var(txn.token),jwt_header_query('$.alg') -m str RS256 }
  http-request deny deny_status 401 unless { var(txn.token),jwt_verify(RS256,key.pem) -m int 1 }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.iss') -m str ${ISSUER} }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.aud') -m str ${AUDIENCE} }
  http-request deny deny_status 401 unless { var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
  http-request set-header X-Auth-Request-User %[var(txn.token),jwt_payload_query('$.sub')]
  http-request del-header Authorization
  server app ${new URL(app).host} ${protocol} ${appCa ? "ssl verify required ca-file ca.pem" : ""}
`,
    },
  }));
}

export function startApache(scope, app, publicPem) {
  const modules = [
    "mpm_event",
    "authn_core",
    "authz_core",
    "authz_user",
    "proxy",
    "proxy_http",
    "auth_openidc",
  ];

  return startPeer(scope, GATEWAY_CORE, (port) => ({
    command: (folder) => ["setsid", "apache2", "-d", folder, "-f", "apache.conf", "-DFOREGROUND"],
    files: {
      "key.pem": publicPem,
      "apache.conf": `${modules.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join("\n")}
ServerName localhost
Listen 127.0.0.1:${port}
PidFile apache.pid
DefaultRuntimeDir .
ErrorLog error.log
User nobody
Group nogroup
MaxKeepAliveRequests 0
StartServers 1
ServerLimit 1
ThreadLimit 128
ThreadsPerChild 128
MaxRequestWorkers 128
OIDCCryptoPassphrase unused
OIDCOAuthVerifyCertFiles bench#\${FOLDER}/key.pem
OIDCOAuthRemoteUserClaim sub
OIDCPassClaimsAs headers
<Location />
  AuthType oauth20
  <RequireAll>
    Require claim iss:${ISSUER}
    Require claim aud:${AUDIENCE}
  </RequireAll>
  ProxyPass ${app}/
</Location>
`,
    },
  }));
}
