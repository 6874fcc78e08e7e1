import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";

const USAGE = `npm run bench -- [NAME...] [--rounds 7] [--seconds 2] [--gateways ID,ID] [--earlier CHECKOUT]
                 [--node20 BINARY] [--node24 BINARY]`;

export function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

export function refuseUnknown(kind, given, known) {
  const unknown = given.find((name) => !known.includes(name));
  if (unknown !== undefined) refuse(`There is no ${kind} "${unknown}". Choose from: ${known.join(" ")}`);
}

function parse() {
  const text = { type: "string" };
  const options = { rounds: text, seconds: text, gateways: text, earlier: text, node20: text, node24: text };
  try {
    return parseArgs({ options, allowPositionals: true });
  } catch (error) {
    return refuse(error.message);
  }
}

function count(flag, value) {
  if (!/^[1-9]\d*$/.test(value)) refuse(`--${flag} takes a whole number from 1 up, not "${value}".`);
  return Number(value);
}

export function readOptions() {
  const { values, positionals } = parse();
  const earlier = values.earlier && resolve(values.earlier, "dist/cli/main.js");
  if (earlier && !existsSync(earlier))
    refuse(`There is no ${earlier}. Run "npm run build" in that checkout.`);

  return {
    names: positionals,
    pace: { rounds: count("rounds", values.rounds ?? "7"), seconds: count("seconds", values.seconds ?? "2") },
    gateways: values.gateways?.split(","),
    earlier,
    binaries: { 20: values.node20, 24: values.node24 },
  };
}
