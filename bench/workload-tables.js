import { isSaturated, rateOf, SATURATED_NOTE } from "./compare.js";
import { printTable, whole } from "./machine.js";
import { FURTHER_WORKLOADS, MAIN_WORKLOADS } from "./workloads.js";

/** Each gateway that ran any of these workloads, as its id and its figures in one of them. */
const gatewaysIn = (measured) => [...new Map(measured.flatMap(([, results]) => [...results]))];

function printByGateway(heading, measured, cell) {
  const rows = gatewaysIn(measured).map(([id, { name }]) => [
    name,
    ...measured.map(([, results]) => (results.has(id) ? cell(results.get(id)) : "")),
  ]);
  printTable([heading, ...measured.map(([workload]) => workload)], rows);
}

function printRatios(measured) {
  const rows = gatewaysIn(measured).flatMap(([id, { name, ratios }]) =>
    [...ratios.keys()].map((other) => [
      name,
      other,
      ...measured.map(([, results]) => results.get(id).ratios.get(other)),
    ]),
  );
  if (rows.length > 0) printTable(["rate of", "divided by", ...measured.map(([workload]) => workload)], rows);
}

function printFurther(measured) {
  const gateways = gatewaysIn(measured);
  const cell = (figures) =>
    [
      rateOf(figures),
      ...[...figures.ratios].map(([other, ratio]) => `${ratio} × ${other}`),
      `${whole(figures.peak)} MB`,
    ].join(", ");

  printTable(
    ["id", "requests/s, ratio, peak memory", ...gateways.map(([, { name }]) => name)],
    measured.map(([workload, results]) => [
      workload,
      FURTHER_WORKLOADS[workload].title,
      ...gateways.map(([id]) => cell(results.get(id))),
    ]),
  );
}

/** `measured` has pairs of a workload's id and what `compare` gave for it. */
export function printWorkloads(measured) {
  const main = measured.filter(([workload]) => workload in MAIN_WORKLOADS);
  const further = measured.filter(([workload]) => workload in FURTHER_WORKLOADS);

  if (main.length > 0) {
    printByGateway("requests/s", main, rateOf);
    printRatios(main);
    printByGateway("peak MB", main, ({ peak }) => whole(peak));
  }
  if (further.length > 0) printFurther(further);
  if (measured.some(([, results]) => [...results.values()].some(isSaturated))) console.log(SATURATED_NOTE);

  printByGateway(
    "CPU µs a request (the load's core busy)",
    measured,
    ({ cpu, loadBusy }) => `${whole(cpu)} (${whole(loadBusy * 100)}%)`,
  );
  printByGateway(
    "longest request in ms: cold / later",
    measured,
    ({ coldLongest, longest }) => `${whole(coldLongest)} / ${whole(longest)}`,
  );
}
