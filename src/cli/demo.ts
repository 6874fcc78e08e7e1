import { InvalidArgumentError } from "commander";
import { type AddCommand, print } from "./command.js";
import { stopOnSignal } from "./serve.js";

function parsePort(value: string): number {
  if (/^\d+$/.test(value) && Number(value) <= 65_535) return Number(value);
  throw new InvalidArgumentError("Give a port from 0 to 65535.");
}

interface Flags {
  readonly port?: number;
  readonly providerFor?: string;
}

async function start({ port, providerFor }: Flags) {
  if (providerFor === undefined) return (await import("./demo/start.js")).startDemo(port);
  return (await import("./demo/practice-provider.js")).startPracticeProvider(providerFor, port);
}

export const addDemo: AddCommand = (program) => {
  program
    .command("demo")
    .description("run a gateway, a sample app and a login provider on loopback, and print things to try")
    .option("--port <port>", "the gateway's port; by default 8080, or a free one if that is taken", parsePort)
    .option(
      "--provider-for <url>",
      "run only a practice login provider, on --port or 9000, for your own gateway at this loopback address",
    )
    .action(async (flags: Flags) => {
      const demo = await start(flags);

      stopOnSignal(demo.stop);
      // A closed terminal must not leave the temporary store behind.
      process.once("SIGHUP", () => process.exit(0));
      print(demo.tour.trimEnd().split("\n"));
    });
};
