import { Server as TlsServer } from "node:https";
import type { Gateway } from "../config/gateway.js";
import { inBatch } from "../proxy/batch.js";
import type { Channel } from "../proxy/channel.js";
import { LiveStreams } from "../proxy/live-streams.js";
import { drain } from "./drain.js";
import { Check } from "./forward-auth/check.js";
import { Http1Channel } from "./http1-channel.js";
import { createListener, listen } from "./listener.js";
import { LiveGateway } from "./live-gateway.js";
import { workersServing } from "./metrics.js";
import { PublicExchange } from "./public-exchange.js";
import { tlsOptionsOf, useTlsOf } from "./tls.js";
import { limitV8Memory } from "./v8-memory.js";

/** Where the listeners that decide requests are, as `host:port`. */
export interface ListenerAddresses {
  readonly listen: string;
  readonly forwardAuth?: string;
}

/** The part of the server that takes requests. Each worker has one. */
export interface GatewayListeners {
  readonly addresses: ListenerAddresses;
  ready(): boolean;
  /** Puts another started gateway to use, with its certificate. */
  swap(next: Gateway): void;
  /** Lets requests in flight finish, and stops the gateway. */
  close(): Promise<void>;
}

/** Opens the public listener and the one for forward auth, on a started gateway. */
export async function openListeners(gateway: Gateway): Promise<GatewayListeners> {
  limitV8Memory();

  const { limits, forwardAuth } = gateway.settings;
  const live = new LiveGateway(gateway);
  const streams = new LiveStreams((allowed) => live.current.judgeAgain(allowed));
  let draining = false;

  const serve = (channel: Channel) => new PublicExchange(channel, live.current, streams).run();
  const http2 = gateway.settings.http2 ? await import("./http2/connections.js") : undefined;

  const forClients = createListener(
    limits,
    (incoming, outgoing) => {
      if (draining) outgoing.shouldKeepAlive = false;
      serve(new Http1Channel(incoming, outgoing));
    },
    tlsOptionsOf(gateway),
    http2 && new http2.Http2Connections(limits, serve),
  );
  const forIngresses = createListener(limits, (incoming, outgoing) => {
    if (draining) outgoing.shouldKeepAlive = false;
    inBatch(() => new Check(incoming, outgoing, live.current).run());
  });

  const addresses = {
    listen: await listen(forClients.server, gateway.settings.listen, "listen"),
    forwardAuth: forwardAuth && (await listen(forIngresses.server, forwardAuth.listen, "forwardAuth.listen")),
  };
  workersServing().value = 1;
  if (forClients.server instanceof TlsServer) useTlsOf(gateway, forClients.server);

  return {
    addresses,
    ready: () => live.ready,

    swap(next) {
      if (forClients.server instanceof TlsServer) useTlsOf(next, forClients.server);
      live.swap(next);
    },

    async close() {
      draining = true;
      await drain([forClients, forIngresses], streams, live.current.settings.shutdown);
      await live.stop();
    },
  };
}
