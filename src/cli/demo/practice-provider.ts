import { createServer } from "node:http";
import { baseUrl, isLoopback } from "../../options/urls.js";
import { listen } from "../../server/listener.js";
import { clientAt, createLocalProvider, type LocalUser } from "./local-provider.js";

const DEFAULT_PORT = 9000;
const CLIENT_ID = "postern";
// These guard nothing: the form comes filled in, for anyone on this machine.
const CLIENT_SECRET = "practice-secret";
const PASSWORD = "practice";

function userNamed(username: string): [string, LocalUser] {
  const claims = { preferred_username: username, email: `${username}@example.com`, email_verified: true };
  return [username, { password: PASSWORD, claims }];
}

/** Starts a provider alone, on loopback, for a gateway that someone runs on this machine with a file of their own. */
export async function startPracticeProvider(publicUrl: string, port = DEFAULT_PORT) {
  const gatewayUrl = baseUrl.safeParse(publicUrl).data;
  if (gatewayUrl === undefined || !isLoopback(new URL(gatewayUrl).hostname)) {
    throw new Error(
      '--provider-for takes the "publicUrl" of a gateway on this machine, such as http://localhost:8080. Anyone can log in at this provider, so use a real one for any other.',
    );
  }

  const server = createServer();
  const issuer = `http://${await listen(server, { host: "127.0.0.1", port }, "--port")}`;
  const { listener } = await createLocalProvider({
    issuer,
    users: new Map(["ada", "bob"].map(userNamed)),
    suggested: "ada",
    clients: [clientAt(gatewayUrl, CLIENT_ID, CLIENT_SECRET)],
  });
  server.on("request", listener);

  return {
    tour: `A login provider for ${gatewayUrl}, for practice only: anyone on this machine can log in.

  issuer          ${issuer}
  client id       ${CLIENT_ID}
  client secret   ${CLIENT_SECRET}
  users           ada and bob, both @example.com, with the password "${PASSWORD}"

Press Ctrl-C to stop. Nothing is kept.`,
    stop: async () => void server.close(),
  };
}
