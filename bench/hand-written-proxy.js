// What one would write in place of a gateway: http-proxy, with jose checking the token of each request.
import { readFileSync } from "node:fs";
import { Agent, createServer } from "node:http";
import httpProxy from "http-proxy";
import { importSPKI, jwtVerify } from "jose";

const [port, target, issuer, audience] = process.argv.slice(2);
const key = await importSPKI(readFileSync("key.pem", "utf8"), "RS256");

const proxy = httpProxy
  .createProxyServer({ target, xfwd: true, agent: new Agent({ keepAlive: true }) })
  .on("error", (_error, _incoming, outgoing) => {
    if (outgoing.headersSent) outgoing.destroy();
    else outgoing.writeHead(502).end();
  })
  // Left alone, it keeps the app's connection when a client goes in the middle of an answer.
  .on("proxyReq", (onward, _incoming, outgoing) => {
    outgoing.once("close", () => outgoing.writableFinished || onward.destroy());
  });

createServer(async (incoming, outgoing) => {
  const { headers } = incoming;
  try {
    const token = /^Bearer (.+)$/.exec(headers.authorization)[1];
    const { payload } = await jwtVerify(token, key, { issuer, audience, algorithms: ["RS256"] });
    headers["x-auth-request-user"] = payload.sub;
  } catch {
    return void outgoing.writeHead(401).end();
  }

  delete headers.authorization;
  proxy.web(incoming, outgoing);
}).listen(Number(port), "127.0.0.1");
